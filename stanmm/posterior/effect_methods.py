"""A fit's public methods for margins, effects, tipping points and windows."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.estimand.request import check_imputation, estimand_of, window_scale
from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.model.design import Design
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.imputation import Imputations
from stanmm.posterior.result import Result
from stanmm.posterior.tipping import tipping_table
from stanmm.trial.visits import with_labels

Dropout = str | Mapping[str, str] | None
Delta = float | Mapping[Any, float] | None
Response = Mapping[str, Any] | Literal[False] | None
Compared = Sequence[Any] | Literal[False] | None


class EffectMethods(Result):
    """Each method turns its keywords into an `Estimand`, and asks `EffectTables` for the table."""

    design: Design
    _tables: EffectTables

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        return with_labels(self.design.trial.visits, table)

    def _review(self, table: pd.DataFrame, estimand: Estimand) -> None:
        """Called with each table of results on its way out. A `Checked` fit warns about it."""

    def margins(
        self,
        times: Any = None,
        scale: Any = None,
        *,
        elements: str | None = None,
        dropout: Dropout = None,
        delta: Delta = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
        delta_part: str | None = None,
        variance: str | None = None,
        responder: Response = None,
        weights: str = "proportional",
    ) -> pd.DataFrame:
        """Each arm's marginal mean: the outcome if new people like the trial's were assigned to it.

        Parameters
        ----------
        times, scale, elements, dropout, delta, by, change_from, delta_part, variance : optional
            As in `effects`.
        responder, weights : optional
            As in `effects`. `weights="equal"` gives least-squares means, as SAS does.

        Returns
        -------
        pandas.DataFrame
            A row for each scale, arm and time, with the posterior mean, SD, 95% interval and
            median. Under `by`, each subgroup's rows follow those of the whole trial. Under
            `change_from`, the columns `change`, `change_sd`, `change_lower` and `change_upper`
            give each arm's change, and the other columns still give its level.

        Examples
        --------
        >>> fit.margins(times=[4, 8])
        >>> fit.margins(by="sex", change_from=0)
        """
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "delta": delta}
        options |= {"delta_part": delta_part, "variance": variance, "responder": responder}
        options |= {"by": by, "change_from": change_from, "weights": weights}
        estimand = estimand_of(self.design, times, scale, False, **options)
        return self._reviewed(estimand, self._tables.margins, between=False)

    def effects(
        self,
        times: Any = None,
        scale: Any = None,
        arms: Compared = None,
        *,
        elements: str | None = None,
        dropout: Dropout = None,
        delta: Delta = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
        delta_part: str | None = None,
        variance: str | None = None,
        responder: Response = None,
        weights: str = "proportional",
        measure: str = "difference",
        threshold: float | None = None,
        hpd: bool = False,
    ) -> pd.DataFrame:
        """Treatment effects: each arm's marginal mean against the reference arm's.

        An argument that is left out takes its value from the model's `[effects]` table.

        Parameters
        ----------
        times : list of numbers or visit labels, optional
            By default, the planned visits.
        scale : str or list of str, optional
            By default, each scale on which the family describes the outcome, such as "mean" or
            "probability". The scale of a linear predictor, such as "log_odds", can be asked for.
        arms : pair of labels or False, optional
            Compare the first arm with the second. Either may be a list of arms, which are pooled
            by their sizes. False compares each arm with the reference.
        elements : {"new", "delivered", "zero"}, optional
            Whether people meet new sessions or clinics, the trial's own, or none.
        dropout : str or dict, optional
            What is assumed after a subject's last outcome: "mar" (missing at random),
            "jump_to_reference", "copy_reference" or "copy_increments". A dict gives a
            strategy for each reason in the column `dropout_reason`, and the others are "mar".
        delta : float or dict, optional
            A shift after dropout, in every arm but the reference; or a dict of shifts by arm. It is
            on the scale of the linear predictor, such as the log rate or the log odds.
        by : str or False, optional
            A baseline covariate whose levels are subgroups. False gives the whole trial alone.
        change_from : number, visit label or False, optional
            Compare changes since this time. False compares levels.
        delta_part : str, optional
            Under a family of two parts, the one that `delta` shifts. By default it shifts both.
        variance : {"posterior", "rubin"}, optional
            "rubin" imputes the missing outcomes up to 1,000 times, analyses each completed trial
            by ANCOVA, and pools by Rubin's rules. `sd` is then a standard error, with `df` degrees
            of freedom, and each chance is one minus a one-sided p-value.
        responder : dict or False, optional
            Compare shares of responders: `{"below": 7}`, `{"above": 7}`, `{"fall": "50%"}` or
            `{"rise": 5}`. A fall or rise may name its `baseline`, a covariate or a visit.
        weights : {"proportional", "equal"}
            Covariates are as in the trial; or categories count equally and numbers are at their
            means.
        measure : {"difference", "ratio", "odds_ratio", "standardised"}
            The ratio of a logged outcome, such as `log(y)`, is that of its geometric means.
        threshold : float, optional
            Adds `p_above`, the chance that the effect is above it, and `p_below`, the chance that
            it is below minus it (for a ratio, one over it). The model's own threshold is a
            difference, so other measures take only one that is given here.
        hpd : bool
            Give the shortest 95% intervals, in place of central ones.

        Returns
        -------
        pandas.DataFrame
            A row for each contrast, scale and time, whose `estimand` says what it is. At a planned
            visit, `direct` is an estimate that does not use the model. For a ratio, `mean` holds
            the posterior median, `posterior_mean` the mean, and `p_positive` the chance of
            passing 1. Under `by`, each subgroup's rows follow those of the whole trial, and then
            come each subgroup's against the first's.

        Examples
        --------
        >>> fit.effects()
        >>> fit.effects([8], arms=("high", "low"), measure="ratio")
        >>> fit.effects(dropout="jump_to_reference", variance="rubin", by="sex")
        >>> fit.effects(arms=(["low", "high"], "placebo"), responder={"fall": "50%"})
        """
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "delta": delta}
        options |= {"by": by, "change_from": change_from, "measure": measure, "weights": weights}
        options |= {"delta_part": delta_part, "variance": variance, "responder": responder}
        estimand = estimand_of(self.design, times, scale, arms, **options)
        threshold = self._threshold(estimand, threshold)
        return self._reviewed(estimand, lambda own: self._tables.effects(own, hpd, threshold))

    def _threshold(self, estimand: Estimand, given: float | None) -> float | None:
        """The model's own is for a difference: in responders if it has them, else in outcomes."""
        reporting = self.model.reporting
        alike = estimand.measure == "difference" and bool(estimand.responder) == bool(
            reporting.responder
        )
        return (reporting.threshold or None) if given is None and alike else given

    def impute(
        self,
        count: int = 100,
        *,
        dropout: Dropout = None,
        delta: Delta = None,
        delta_part: str | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Completed copies of the trial, for an analysis of your own.

        Each copy draws the missing outcomes from the model, given the subject's own outcomes and
        another draw of the parameters. The table holds patients' data.

        Parameters
        ----------
        count : int
            The number of copies.
        dropout, delta, delta_part : optional
            As in `effects`; by default the model's own.
        seed : int
            For the imputed outcomes.

        Returns
        -------
        pandas.DataFrame
            A row for each copy, subject and planned visit, with the model's columns. `imputation`
            numbers the copies from 1, and `imputed` marks the outcomes that were drawn. The outcome
            is named and scaled as the formula has it, as in `log(cost)`.

        Examples
        --------
        >>> for number, completed in fit.impute(20, dropout="copy_reference").groupby("imputation"):
        ...     completed.to_csv(f"completed_{number}.csv")
        """
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
            raise InputError(f"count = {count!r} should be a whole number, 1 or more.")
        check_imputation(self.design, "impute()")
        options: dict[str, Any] = {"dropout": dropout, "delta": delta, "delta_part": delta_part}
        estimand = estimand_of(self.design, responder=False, variance="posterior", **options)
        return Imputations(self.design, self._tables.draws, count, seed).table(estimand)

    def tipping_point(
        self,
        time: float | str | None = None,
        deltas: Sequence[float] | None = None,
        *,
        elements: str | None = None,
        dropout: Dropout = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
        delta_part: str | None = None,
        variance: str | None = None,
        responder: Response = None,
        arms: Compared = None,
        threshold: float | None = None,
        reference_deltas: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """How far outcomes after dropout must shift before an effect's interval holds zero.

        Parameters
        ----------
        time : number or visit label, optional
            One planned visit; by default the last of the model's times.
        deltas : list of float, optional
            The shifts to show, each in place of the model's own `delta`. Only arms other than the
            reference shift. By default they reach past the tipping point on both sides.
        elements, dropout, by, change_from, delta_part, variance, responder, arms : optional
            As in `effects`. The shift is added to what `dropout` assumes. It is on the scale of the
            linear predictor, and the effect is on that of the outcome.
        threshold : float, optional
            Adds `p_above` and `p_below`, as in `effects`.
        reference_deltas : list of float, optional
            Shifts of the reference arm. The table is then a grid, with a column `reference_delta`
            and a tipping point for each.

        Returns
        -------
        pandas.DataFrame
            The effect for each contrast and shift. `tipping_delta` is the shift at which the 95%
            interval first reaches zero: 0 if it holds zero already, and NaN if no shift takes it
            there.

        Examples
        --------
        >>> fit.tipping_point(deltas=[0, 2, 4], dropout="copy_reference")
        >>> fit.tipping_point(variance="rubin", reference_deltas=[-2, 0, 2])
        """
        if np.size(time) != 1:  # type: ignore[arg-type]
            raise InputError(f"time = {time!r} should be one visit.")
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "by": by}
        # Any shift but zero is checked in the same way.
        options |= {"delta": 1.0, "change_from": change_from, "delta_part": delta_part}
        options |= {"variance": variance, "responder": responder}
        estimand = estimand_of(self.design, time, None, arms, **options)
        if not estimand.responder:
            estimand = replace(estimand, scales=(self.design.family.main,))
        size = self._threshold(estimand, threshold)
        table = self._tables.over_subgroups(
            estimand,
            lambda own: tipping_table(self._tables, own, deltas, reference_deltas, size),
            between=False,
        )
        return self._labelled(table)

    def integrated_difference(
        self,
        window: Sequence[float],
        arms: Compared = None,
        scale: str | None = None,
        threshold: float | None = None,
        *,
        elements: str | None = None,
        dropout: Dropout = None,
        delta: Delta = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
        delta_part: str | None = None,
        variance: str | None = None,
        responder: Response = None,
    ) -> pd.DataFrame:
        """The mean gap between two arms' curves over a window of time.

        A model that has effects only at its visits gives the mean over the visits in the window.

        Parameters
        ----------
        window : pair of numbers or visit labels
            The start and the end.
        scale : str, optional
            By default the model's `window_scale`, or else the first linear predictor's scale.
        arms, threshold, elements, dropout, delta, by, change_from : optional
            As in `effects`.
        delta_part, variance, responder : optional
            As in `effects`. Rubin's rules give the signed gap alone, on the outcome's own scale.

        Returns
        -------
        pandas.DataFrame
            For each contrast and subgroup, a row for the `absolute` gap (Ghosh and Albert 2007)
            and a row for the `signed` gap. `p_above` is the chance that a gap is above the
            threshold, and `p_below` the chance that it is below minus the threshold.

        Examples
        --------
        >>> fit.integrated_difference((2, 8), threshold=1.5, by="sex")
        """
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "delta": delta}
        options |= {"by": by, "change_from": change_from}
        options |= {"delta_part": delta_part, "variance": variance, "responder": responder}
        if scale is None and not responder:
            scale = window_scale(self.design, variance, responder is None)
        estimand = estimand_of(self.design, None, scale, arms, **options)
        size = self._threshold(estimand, threshold) or 0.0
        return self._reviewed(estimand, lambda own: self._tables.window(own, window, size))

    def _reviewed(
        self, estimand: Estimand, table_of: Callable[[Estimand], pd.DataFrame], between: bool = True
    ) -> pd.DataFrame:
        """A table as users get it: with its subgroups and visit labels, and after its checks."""
        table = self._labelled(self._tables.over_subgroups(estimand, table_of, between))
        by = estimand.by
        self._review(table[table[by] == WHOLE_TRIAL].drop(columns=by) if by else table, estimand)
        return table

    def _other_variance(self) -> dict[str, pd.DataFrame]:
        """Under a reference-based assumption: the effects with the variance that the model did not
        choose, under their title. The two differ much, and a reader may expect either.
        """
        own = self._tables.estimand
        other, title = (
            ("posterior", "with the posterior's variance")
            if own.rubin
            else ("rubin", "by Rubin's rules")
        )
        with contextlib.suppress(InputError):  # some estimands have only one
            return (
                {f"The same effects, {title}": self.effects(variance=other)}
                if own.reference_based
                else {}
            )
        return {}

    def _windows(self) -> pd.DataFrame:
        tables = [self.integrated_difference(w) for w in self.model.reporting.windows or []]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
