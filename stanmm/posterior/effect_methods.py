"""A fit's public methods for margins, effects, tipping points and windows."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.estimand.request import estimand_of, window_scale
from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.model.design import Design
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.result import Result
from stanmm.posterior.tipping import tipping_table
from stanmm.trial.visits import with_labels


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
        dropout: str | None = None,
        delta: float | None = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
    ) -> pd.DataFrame:
        """Each arm's marginal mean: the outcome if new people like the trial's were assigned to it.

        Parameters
        ----------
        times, scale, elements, dropout, delta, by, change_from : optional
            As in `effects`.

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
        estimand = estimand_of(self.design, times, scale, by=by, change_from=change_from, **options)
        return self._reviewed(estimand, self._tables.margins, between=False)

    def effects(
        self,
        times: Any = None,
        scale: Any = None,
        arms: Sequence[Any] | None = None,
        *,
        elements: str | None = None,
        dropout: str | None = None,
        delta: float | None = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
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
        arms : pair of labels, optional
            Compare the first arm with the second.
        elements : {"new", "delivered", "zero"}, optional
            Whether people meet new sessions or clinics, the trial's own, or none.
        dropout : {"mar", "jump_to_reference", "copy_reference", "copy_increments"}, optional
            What is assumed after a subject's last outcome. "mar" is missing at random.
        delta : float, optional
            A shift of each outcome after dropout, in every arm but the reference.
        by : str or False, optional
            A baseline covariate whose levels are subgroups. False gives the whole trial alone.
        change_from : number, visit label or False, optional
            Compare changes since this time. False compares levels.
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
        >>> fit.effects(dropout="jump_to_reference", by="sex")
        """
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "delta": delta}
        options |= {"by": by, "change_from": change_from, "measure": measure}
        estimand = estimand_of(self.design, times, scale, arms, **options)
        if threshold is None and measure == "difference":
            threshold = self.model.reporting.threshold or None
        return self._reviewed(estimand, lambda own: self._tables.effects(own, hpd, threshold))

    def tipping_point(
        self,
        time: float | str | None = None,
        deltas: Sequence[float] | None = None,
        *,
        elements: str | None = None,
        dropout: str | None = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
    ) -> pd.DataFrame:
        """How far outcomes after dropout must shift before an effect's interval holds zero.

        Parameters
        ----------
        time : number or visit label, optional
            One planned visit; by default the last of the model's times.
        deltas : list of float, optional
            The shifts to show, each in place of the model's own `delta`. Only arms other than the
            reference shift. By default they reach past the tipping point on both sides.
        elements, dropout, by, change_from : optional
            As in `effects`. The shift is added to what `dropout` assumes.

        Returns
        -------
        pandas.DataFrame
            The effect for each contrast and shift. `tipping_delta` is the shift at which the 95%
            interval first reaches zero: 0 if it holds zero already, and NaN if no shift takes it
            there.

        Examples
        --------
        >>> fit.tipping_point(deltas=[0, 2, 4], dropout="copy_reference")
        """
        if np.size(time) != 1:  # type: ignore[arg-type]
            raise InputError(f"time = {time!r} should be one visit.")
        options: dict[str, Any] = {"elements": elements, "dropout": dropout, "by": by}
        # Any shift but zero is checked in the same way.
        estimand = estimand_of(self.design, time, delta=1.0, change_from=change_from, **options)
        table = self._tables.over_subgroups(
            estimand, lambda own: tipping_table(self._tables, own, deltas), between=False
        )
        return self._labelled(table)

    def integrated_difference(
        self,
        window: Sequence[float],
        arms: Sequence[Any] | None = None,
        scale: str | None = None,
        threshold: float | None = None,
        *,
        elements: str | None = None,
        dropout: str | None = None,
        delta: float | None = None,
        by: str | Literal[False] | None = None,
        change_from: float | str | None = None,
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
        scale = scale or window_scale(self.design)
        estimand = estimand_of(self.design, None, scale, arms, **options)
        size = self.model.reporting.threshold if threshold is None else threshold
        return self._reviewed(estimand, lambda own: self._tables.window(own, window, size))

    def _reviewed(
        self, estimand: Estimand, table_of: Callable[[Estimand], pd.DataFrame], between: bool = True
    ) -> pd.DataFrame:
        """A table as users get it: with its subgroups and visit labels, and after its checks."""
        table = self._labelled(self._tables.over_subgroups(estimand, table_of, between))
        by = estimand.by
        self._review(table[table[by] == WHOLE_TRIAL].drop(columns=by) if by else table, estimand)
        return table

    def _windows(self) -> pd.DataFrame:
        tables = [self.integrated_difference(w) for w in self.model.reporting.windows or []]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
