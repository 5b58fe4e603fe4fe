"""A series of studies, fitted stage by stage."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.diagnostics.check import COLUMNS, verdict_lines
from stanmm.diagnostics.roles import TWO_READINGS
from stanmm.diagnostics.sampling import mixing
from stanmm.errors import InputError, listing
from stanmm.families import FAMILIES
from stanmm.model.describe import model_words
from stanmm.model.specification import Specification
from stanmm.posterior import arviz_adapter
from stanmm.posterior.display import number
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.result import Result
from stanmm.posterior.summary import INTERVAL, interval, summary_table
from stanmm.staged.effects import pooled_effects, with_studies_mixing
from stanmm.staged.pooling import conflicts
from stanmm.staged.stage import Quantities, Stage
from stanmm.staged.studies import POOLED, Levels

SHRUNKEN = "shrunken"
SHRINKAGE = (
    "Each study's estimate is shrunken towards the common mean, and so is not its own alone."
)


class Series(Result):
    """The stages so far, and every table that comes from them."""

    def __init__(self, model: Specification, history: list[Stage], levels: Levels) -> None:
        assert model.stages is not None
        self.model, self.history, self.levels = model, history, levels
        self.pooling = model.stages.pooling
        self._shrinks = self.pooling == "hierarchical"

    @property
    def fits(self) -> Mapping[str, Posterior]:
        """Each study's fit, where its data were kept. Under carry it includes earlier studies."""
        return {stage.study: stage.fit for stage in self.history if stage.fit}

    @property
    def quantities(self) -> Quantities:
        return self.history[-1].pooled | self.history[-1].extra

    @functools.cached_property
    def warnings(self) -> list[str]:  # type: ignore[override]
        """Each study's warnings, and any conflict between studies."""
        found = [f"Study {s.study}: {text}" for s in self.history for text in s.warnings]
        found.sort(key=lambda text: TWO_READINGS not in text)
        if self.pooling == "hierarchical":
            found += mixing(summary_table(self.quantities))
        given = {contrast.key[1] for stage in self.history for contrast in stage.contrasts}
        if given and (lacking := set(self.model.reporting.times or []) - given):
            found.append(f"No study has an effect at time {listing(sorted(lacking))}: left out.")
        assert self.model.stages is not None
        return found + conflicts(self.history, self.model.stages)

    def checks(self) -> pd.DataFrame:
        """Which checks each study's fit passed, which warned, and which could not be made.

        Returns
        -------
        pandas.DataFrame
            The rows of `Fit.checks`, indexed by the study and the check.

        Examples
        --------
        >>> fit.checks()["result"].unstack("study")
        """
        unknown = [["any check", "not made", "", "it was saved before its checks were kept"]]
        rows = [[stage.study, *row] for stage in self.history for row in stage.checks or unknown]
        return pd.DataFrame(rows, columns=["study", *COLUMNS]).set_index(["study", "check"])

    def priors(self) -> pd.DataFrame:
        """Every prior of each study, and those of the pooling step under `hierarchical`.

        Returns
        -------
        pandas.DataFrame
            A row for each parameter and a column for each study whose data were kept.

        Examples
        --------
        >>> staged.priors()
        """
        columns = {study: fit.priors() for study, fit in self.fits.items()}
        if given := self.history[-1].pooling_priors:
            columns[POOLED] = pd.Series(given)
        names = list(dict.fromkeys(name for column in columns.values() for name in column.index))
        return pd.DataFrame(columns, names).fillna("").rename_axis("name")

    def prior_sensitivity(self, by_prior: bool = False) -> NoReturn:
        """Refused, since pooled effects are not draws from one posterior. Ask a study's own fit.

        Parameters
        ----------
        by_prior : bool
            As in `Fit.prior_sensitivity`.

        Raises
        ------
        InputError
            Always.

        Examples
        --------
        >>> staged.fits["Boston"].prior_sensitivity()
        """
        raise InputError(
            "prior_sensitivity() cannot serve the pooled effects of [stages]. Ask one study's fit, "
            'as in fits["STUDY"].prior_sensitivity(). Under carry, that shows what the earlier '
            "studies did to its effects."
        )

    def left_out(self) -> dict[str, list[str]]:
        """The coefficients that each study could not estimate.

        Returns
        -------
        dict
            From a study to their names, for the studies that lack any.

        Examples
        --------
        >>> staged.left_out().get("Beijing", [])
        """
        return {stage.study: stage.left_out for stage in self.history if stage.left_out}

    def summary(self) -> pd.DataFrame:
        """The pooled coefficients after the last study, then the other parameters.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.summary`. No R-hat is better than the worst of any study's fit.
            Under `hierarchical`, the rows `new_study[...]` predict a further study's coefficients.

        Examples
        --------
        >>> staged.summary()
        """
        ess = [
            min((arviz_adapter.ess(s.own[n]) for s in self.history if n in s.own), default=np.inf)
            for n in self.quantities
        ]
        return with_studies_mixing(summary_table(self.quantities), ess, self.model, self.history)

    def stages(self) -> pd.DataFrame:
        """Each study's coefficients and the pooled ones, after each stage.

        Returns
        -------
        pandas.DataFrame
            A row for each stage, study and coefficient. Under `hierarchical` a study's estimate is
            shrunken towards the common mean, and the column `estimate` says so; the study's own is
            in its fit, in `fits`.

        Examples
        --------
        >>> staged.stages().query("study == 'pooled'")
        """
        rows = [
            {"stage": number, "study": study, "name": name, **interval(draws)}
            for number, stage in enumerate(self.history, start=1)
            for study, quantities in {**stage.studies, POOLED: stage.pooled}.items()
            for name, draws in quantities.items()
        ]
        table = pd.DataFrame(rows, columns=["stage", "study", "name", *INTERVAL])
        if self._shrinks:
            table["estimate"] = np.where(table["study"] == POOLED, POOLED, SHRUNKEN)
        return table

    def table(self) -> pd.DataFrame:
        """The coefficients as text for a paper, by study and by pooled stage.

        Returns
        -------
        pandas.DataFrame
            Each cell has the mean, the 95% interval and the SD, and under a logistic link the
            median odds ratio (OR). Under `hierarchical`, a study's cells are marked as shrunken.

        Examples
        --------
        >>> print(staged.table().to_string())
        """
        alone = {s: own for stage in self.history for s, own in stage.studies.items()}
        labels = [stage.study for stage in self.history]
        columns = alone | {
            " + ".join(labels[: i + 1]): stage.pooled for i, stage in enumerate(self.history) if i
        }

        def cell(draws: Array, of_one_study: bool) -> str:
            mean, sd, lower, upper = map(number, interval(draws).values())
            odds = f", OR {number(np.exp(np.median(draws)))}" if logistic else ""
            shrunken = f", {SHRUNKEN}" * (of_one_study and self._shrinks)
            return f"{mean} ({lower}, {upper}), SD {sd}{odds}{shrunken}"

        logistic = getattr(FAMILIES[self.model.options.family], "ratio", None) == "odds"
        table = pd.DataFrame(
            {c: {n: cell(d, c in alone) for n, d in own.items()} for c, own in columns.items()}
        )
        return table.reindex(list(self.history[-1].pooled)).fillna("").rename_axis("name")

    def classical(self) -> pd.DataFrame:
        """Each study's classical estimates, with clustered errors, and their pooling.

        Returns
        -------
        pandas.DataFrame
            A row for each study and coefficient. The pooled rows weigh studies by their
            participants under `partition`, and otherwise by their precision.

        Examples
        --------
        >>> staged.classical()
        """
        own = pd.DataFrame(
            [
                (s.study, name, *row, s.participants)
                for s in self.history
                for name, row in s.classical.items()
            ],
            columns=["study", "name", "classical", "classical_se", "weight"],
        )
        weight = own["weight"] if self.pooling == "partition" else own["classical_se"] ** -2
        share = weight / weight.groupby(own["name"]).transform("sum")
        parts = own.assign(
            classical=share * own["classical"], classical_se=(share * own["classical_se"]) ** 2
        )
        pooled = (
            parts.groupby("name", sort=False)[["classical", "classical_se"]].sum().reset_index()
        )
        pooled = pooled.assign(study=POOLED, classical_se=pooled["classical_se"] ** 0.5)
        return pd.concat([own.drop(columns="weight"), pooled], ignore_index=True)

    def coefficient_draws(self) -> Quantities:
        return self.history[-1].pooled

    def _classical(self) -> pd.DataFrame:
        table = self.classical()
        return table[table["study"] == POOLED].drop(columns="study").set_index("name")

    def effects(
        self,
        times: Any = None,
        scale: Any = None,
        arms: Sequence[Any] | None = None,
        *,
        threshold: float | None = None,
        hpd: bool = False,
    ) -> pd.DataFrame:
        """Pooled treatment effects, on the link scale.

        Each is formed within its study, and pooled over the studies that have both arms and a
        visit at that time. For other scales, measures and windows, ask one of `fits`.

        Parameters
        ----------
        times, scale : optional
            Some of the times and link scales that were pooled; by default all of them.
        arms : pair of labels, optional
            The first arm minus the second. By default, each arm minus its study's reference.
        threshold, hpd : optional
            As in `Fit.effects`.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.effects`. `estimand` names the studies behind each row.

        Examples
        --------
        >>> staged.effects(arms=("peer", "usual"))
        """
        threshold = (self.model.reporting.threshold or None) if threshold is None else threshold
        return pooled_effects(self.model, self.history, arms, times, scale, threshold, hpd)

    def criteria(self) -> pd.Series:
        """Measures of fit, summed over the studies.

        Returns
        -------
        pandas.Series
            The entries of `Fit.criteria`. `pareto_k_max` is the worst of any study.

        Examples
        --------
        >>> staged.criteria()["dbar"]
        """
        table = pd.DataFrame([stage.criteria for stage in self.history], dtype=float)
        totals = table.sum(skipna=False)
        totals["elpd_loo_se"] = (table["elpd_loo_se"] ** 2).sum(skipna=False) ** 0.5
        if "pareto_k_max" in table:
            totals["pareto_k_max"] = table["pareto_k_max"].max()
        return totals

    def _conditional_loo(self) -> bool:
        return any(stage.conditional_loo for stage in self.history)

    def _fingerprint(self) -> int | None:
        prints = [stage.fingerprint for stage in self.history]
        return None if None in prints else sum(filter(None, prints))

    def _display(self) -> tuple[list[str], dict[str, pd.DataFrame]]:
        studies = ", ".join(f"{s.study} ({s.participants} participants)" for s in self.history)
        terms = (line for fit in self.fits.values() for line in model_words(fit.design))
        lines = [self.model.options.formula, *dict.fromkeys(terms), f"Studies: {studies}"]
        lines.append(f"Pooling: {self.pooling}; seed {self.model.sampler.seed}")
        lines += [SHRINKAGE] * self._shrinks
        lines += [f"Left out for {s}: {listing(names, 30)}" for s, names in self.left_out().items()]
        lines += dict.fromkeys(
            note
            for fit in self.fits.values()
            for note in fit.design.notes()
            if "left out" not in note
        )
        lines += verdict_lines(self.checks())
        tables = {"Pooled": self.summary(), "By stage": self.table(), "Effects": self.effects()}
        return lines, tables | {"Priors": self.priors()}
