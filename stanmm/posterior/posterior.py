"""A design with its draws."""

import functools
from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, choose, listing, suggest
from stanmm.estimand.words import estimand_lines
from stanmm.likelihood.latent import loo_is_conditional, loo_method
from stanmm.model.describe import data_facts, model_words
from stanmm.model.design import Design
from stanmm.posterior import criteria, partitions, predict
from stanmm.posterior.borrowing import BorrowingMethods
from stanmm.posterior.checks import predictive_check
from stanmm.posterior.coefficients import classical
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.elements import element_effects
from stanmm.posterior.new_elements import with_empty_cells_filled
from stanmm.posterior.summary import interval, summary_table
from stanmm.priors.clusters import MIXTURE_ROWS, OF_MIXTURE
from stanmm.stan.program import write_program
from stanmm.tables import read_table
from stanmm.tables.labels import as_label
from stanmm.trial.reading import read_new_rows


class Posterior(BorrowingMethods):
    """The draws of one design, and every table that comes from them."""

    _bookmark: dict[str, Any] | None = None  # where the chains stopped, for adding draws

    def __init__(
        self,
        design: Design,
        draws: Draws,
        statistics: dict[str, Array],
        code: str,
        stan_data: dict[str, Any],
        info: dict[str, Any],
    ) -> None:
        self.design, self.model, self.draws, self.statistics = (
            design,
            design.model,
            draws,
            statistics,
        )
        self.code, self.stan_data, self.info = code, stan_data, info
        self.chains = design.model.sampler.chains
        self._length = len(next(iter(draws.values()))) // self.chains
        self._tables = EffectTables(design, draws)

    def by_chain(self, values: Array) -> Array:
        """Split draws by the chain that they came from.

        Parameters
        ----------
        values : numpy.ndarray
            [draw, ...], such as an entry of `draws`.

        Returns
        -------
        numpy.ndarray
            [chain, draw, ...]

        Examples
        --------
        >>> fit.by_chain(fit.draws["sigma"]).mean(axis=1)
        """
        return values.reshape(self.chains, -1, *values.shape[1:])

    @functools.cached_property
    def quantities(self) -> dict[str, Array]:
        rows = self.design.summaries(self.draws)
        rows |= {
            name: self.draws[name] for name in self.info["added"] if self.draws[name].ndim == 1
        }
        if "clusters" in rows:
            rows["clusters"] = rows.pop("clusters")
        if self.info.get("without_mixture_rows"):
            rows = {name: v for name, v in rows.items() if not name.startswith(MIXTURE_ROWS)}
        return {name: self.by_chain(values) for name, values in rows.items()}

    @functools.cached_property
    def _plain_code(self) -> str:
        """Both plain.stan and the report show it."""
        return write_program(self.design, plain=True)

    @functools.cached_property
    def _base_rows(self) -> list[str]:
        """The summary's rows on the distribution from which a DP on subjects draws its atoms."""
        clusters = self.design.clusters
        if clusters is None:
            return []
        owners = [clusters.scale, *(bound.distribution for bound in self.design.by_cluster)]
        return [name for owner in owners for c in owner.walk() for name in c.summaries(self.draws)]

    def _legend(self) -> list[str]:
        """What a reader of the summary could mistake."""
        if not self._base_rows:
            return []
        kinds = dict.fromkeys(
            name.split(":")[0] + ":...]" * (":" in name) for name in self._base_rows
        )
        lines = [
            f"The rows {listing(kinds)} describe the base measure, from which the Dirichlet "
            "process draws its clusters' effects. They are not the spread of the subjects."
        ]
        if not self.info.get("without_mixture_rows"):
            lines.append(
                f"The rows that start with {OF_MIXTURE} give that spread, within an arm"
                + " and before any effects of attendance" * bool(self.design.by_cluster)
                + "."
            )
        return lines

    @functools.cached_property
    def _summary(self) -> pd.DataFrame:
        table = summary_table(self.quantities)
        return table.assign(r_hat=np.nan) if self.model.options.bootstrap else table

    def summary(self, hpd: bool = False) -> pd.DataFrame:
        """The fixed effects, then the residual SD and the other parameters.

        Under a Dirichlet process (DP) or a pattern mixture, the fixed effects are means over the
        population. Under a DP, `sd[subject:...]` and `cor[subject:...]` describe its base measure.
        The subjects' own spread is in `mixture_sd[subject:...]` and `mixture_cor[subject:...]`.

        Parameters
        ----------
        hpd : bool
            Give the shortest 95% intervals, in place of central ones.

        Returns
        -------
        pandas.DataFrame
            Indexed by name, with the posterior mean, SD and 95% interval, the effective sample
            sizes and R-hat.

        Examples
        --------
        >>> fit.summary().loc["sigma"]
        """
        table = self._summary.copy()
        if hpd:
            found = [interval(draws, hpd=True) for draws in self.quantities.values()]
            table[["lower", "upper"]] = pd.DataFrame(found, table.index)[["lower", "upper"]]
        return table

    def priors(self) -> pd.Series:
        """Every prior, with the numbers that the data gave the defaults.

        Returns
        -------
        pandas.Series
            Each prior as text, indexed by the parameter's name.

        Examples
        --------
        >>> fit.priors()
        """
        table = pd.Series(self.design.priors(), name="prior").rename_axis("name")
        return table + " (before the edit)" if self.info["edited"] else table

    def coefficient_draws(self) -> dict[str, Array]:
        names = [name for fixed in self.design.fixed for name in fixed.base]
        return {name: self.quantities[name] for name in names if name in self.quantities}

    def _classical(self) -> pd.DataFrame:
        return classical(self.design)

    @functools.cached_property
    def _conditional(self) -> pd.DataFrame:
        return criteria.conditional_criteria(self.design, self.draws)

    @functools.cached_property
    def _loo(self) -> pd.DataFrame:
        return criteria.leave_one_subject_out(self.design, self.draws["log_likelihood"])

    def loo(self) -> pd.DataFrame:
        """Leave-one-subject-out cross-validation, by Pareto-smoothed importance sampling.

        The method is that of Vehtari, Gelman and Gabry (2017).

        Returns
        -------
        pandas.DataFrame
            For each subject, `elpd_loo`, the log predictive density of their outcomes, and
            `pareto_k`, which is above 0.7 where that is unreliable. `attrs["method"]` says how the
            subject's own effects were treated.

        Examples
        --------
        >>> fit.loo().nlargest(5, "pareto_k")
        """
        if not self.design.family.has_likelihood:
            raise InputError("The fractional family has no likelihood, and so no criteria.")
        table = self._loo.copy()
        table.attrs["method"] = loo_method(self.design, self._conditional_loo())
        return table

    def _conditional_loo(self) -> bool:
        return bool(self.info.get("conditional_loo") or loo_is_conditional(self.design))

    def _fingerprint(self) -> int:
        return criteria.fingerprint(self.design)

    @overload
    def criteria(self, by_part: Literal[False] = False) -> pd.Series: ...

    @overload
    def criteria(self, by_part: Literal[True]) -> pd.DataFrame: ...

    def criteria(self, by_part: bool = False) -> pd.Series | pd.DataFrame:
        """Measures of fit, for comparing models of the same outcomes.

        Parameters
        ----------
        by_part : bool
            Give a row for the whole model and for each part of a two-part one, without `elpd_loo`.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            Lower is better for `dbar` (the mean deviance), `neg_lpml` (minus the log
            pseudo-marginal likelihood), `dic` and `dic3` (deviance information criteria), which all
            take each subject's effects as given. `p_d` is the effective number of parameters.
            Higher is better for `elpd_loo`, which leaves out a whole subject. The fractional family
            has no likelihood, so its values are NaN.

        Examples
        --------
        >>> fit.criteria()["elpd_loo"]
        """
        if not self.design.family.has_likelihood:
            return pd.Series(np.nan, criteria.CRITERIA)
        if by_part:
            return self._conditional.copy()
        elpd, k = self._loo["elpd_loo"], self._loo["pareto_k"]
        loo = {"elpd_loo": elpd.sum(), "elpd_loo_se": np.sqrt(len(elpd) * elpd.var(ddof=0))}
        loo |= {"pareto_k_max": k.max(), "pareto_k_high": (k > criteria.RELIABLE_K).sum()}
        overall = self._conditional.loc["overall"]
        return pd.concat([overall.iloc[:3], pd.Series(loo), overall.iloc[3:]])

    def criteria_error(self) -> pd.Series:
        """Monte Carlo standard errors of the criteria, from the spread between chains.

        With four chains they are rough. That of `neg_lpml` tends to be too small, because rare
        draws weigh heavily in it.

        Returns
        -------
        pandas.Series
            For `dbar`, `neg_lpml` and `dic3`.

        Examples
        --------
        >>> fit.criteria_error()["dbar"]
        """
        chains = (
            {name: self.by_chain(values)[chain] for name, values in self.draws.items()}
            for chain in range(self.chains)
        )
        return pd.DataFrame(
            [criteria.conditional_criteria(self.design, c).iloc[0, :3] for c in chains]
        ).sem()

    def _labels(self) -> Array:
        if self.design.clusters is None:
            raise InputError('The model has no clusters. Give [subject_effects] prior = "dp".')
        return self.draws["cluster"]

    def coclustering(self) -> pd.DataFrame:
        """The probability that two subjects share a cluster of the Dirichlet process.

        Returns
        -------
        pandas.DataFrame
            A square table, with a row and a column for each subject.

        Examples
        --------
        >>> fit.coclustering().loc["12", "40"]
        """
        subjects = self.design.trial.subjects
        return pd.DataFrame(partitions.coclustering(self._labels()), subjects, subjects)

    @functools.cached_property
    def _partition(self) -> Array:
        return partitions.least_squares_partition(self._labels())

    def partition(self) -> pd.Series:
        """One clustering of the subjects: the draw nearest to `coclustering` (Dahl 2006).

        Returns
        -------
        pandas.Series
            Each subject's cluster. Cluster 1 is the largest.

        Examples
        --------
        >>> fit.partition().value_counts()
        """
        index = pd.Index(self.design.trial.subjects, name="subject")
        return pd.Series(self._partition, index, name="cluster", copy=True)

    def cluster_shares(self) -> pd.DataFrame:
        """Who responds: how each arm's subjects divide among the clusters of `partition`.

        Returns
        -------
        pandas.DataFrame
            A row for each cluster and arm, with the count and the share of the arm's subjects. The
            other columns are those subjects' means of their first and last outcomes, and of their
            effects, which are departures from their arm's mean.

        Examples
        --------
        >>> fit.cluster_shares().pivot(index="cluster", columns="arm", values="share")
        """
        trial, effects = self.design.trial, self.subject_effects()
        means = effects.pivot(index="subject", columns="effect", values="mean")
        means = (
            means.loc[trial.subjects, effects["effect"].unique()]
            .add_prefix("effect[")
            .add_suffix("]")
        )
        outcomes = trial.frame.groupby("_id")["_y"].agg(first_outcome="first", last_outcome="last")
        means = outcomes.reindex(trial.subjects).join(means)
        return partitions.shares(
            self._partition, pd.Categorical.from_codes(trial.arm, trial.arms), means
        )

    def subject_effects(self) -> pd.DataFrame:
        """Each subject's own effects, such as their intercept and slope.

        Under `by_cluster` they include the effects of the elements that the subject attended.

        Returns
        -------
        pandas.DataFrame
            A row for each subject and effect, with its posterior mean, SD and 95% interval.

        Examples
        --------
        >>> fit.subject_effects().query("effect == 'Intercept'")
        """
        if self.design.effects is None:
            raise InputError("The model has no subject effects. Add [subject_effects].")
        columns, subjects = self.design.effects.columns, self.design.trial.subjects
        blocks = [slice(first, first + 200) for first in range(0, len(subjects), 200)]
        tables = (
            pd.DataFrame(
                {"subject": subjects[block], "effect": name}
                | interval(self.draws["subject_effect"][:, block] @ change, axis=0)
            )
            for name, change in zip(columns.labels, columns.origin.change, strict=True)
            for block in blocks
        )
        return pd.concat(tables, ignore_index=True)

    def element_effects(
        self, term: str | None = None, subjects: Sequence[Any] | None = None
    ) -> pd.DataFrame:
        """The effect of each element: each session, module, site or therapist.

        Parameters
        ----------
        term : str, optional
            The name of one membership or session term; by default all of them.
        subjects : list, optional
            Under `by_cluster`, give rows for these subjects, in place of each cluster of
            `partition`. The rows also cover elements that they never attended.

        Returns
        -------
        pandas.DataFrame
            A row for each element and effect, with its group, its place in the group, and its
            posterior mean, SD and 95% interval.

        Examples
        --------
        >>> fit.element_effects("session")
        """
        groups: dict[Any, Array] = {}
        if subjects is not None:
            groups = {as_label(s): np.array([self.subject_code(s)]) for s in subjects}
        elif self.design.by_cluster:
            groups = {k: np.flatnonzero(self._partition == k) for k in np.unique(self._partition)}
        key = "cluster" if subjects is None else "subject"
        return element_effects(self.design, self.draws, term, groups, key)

    def subject_code(self, subject: Any) -> int:
        """A subject's place along the `subject` dimension of the draws.

        Parameters
        ----------
        subject : str or number
            The subject's id.

        Returns
        -------
        int
            Counted from 0.

        Examples
        --------
        >>> fit.draws["subject_effect"][:, fit.subject_code("P07")]
        """
        known = self.design.trial.subjects
        if as_label(subject) not in known:
            raise InputError(f"There is no subject {subject!r}. {suggest(subject, known)}")
        return known.index(as_label(subject))

    def predict(
        self,
        data: Any = None,
        *,
        kind: str = "outcome",
        attendance: dict[str, Any] | None = None,
        summary: bool = True,
        draws: int = 1000,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Predict outcomes, for the trial's own visits or for new rows.

        Known subjects, sites and sessions keep their effects, and new ones draw theirs from the
        fitted distribution. Where every fitted row had a site or session, an empty cell means an
        unknown one. Missed visits are predicted as missing at random, whatever `dropout` and
        `delta` are.

        Parameters
        ----------
        data : table or path, optional
            Rows with the model's columns. By default, every visit of the trial, including those
            with a missing outcome.
        kind : {"outcome", "mean"}
            An outcome with its noise, or its expected value.
        attendance : dict, optional
            From a membership term's name to a table of what the new subjects attend; with one such
            term, just the table. Without it they attend nothing.
        summary : bool
            If False, return the draws.
        draws : int
            The most posterior draws to use.
        seed : int
            For the noise and the new effects.

        Returns
        -------
        pandas.DataFrame
            For each row, the mean, SD and 95% interval; or with `summary=False`, a column for each
            draw.

        Examples
        --------
        >>> fit.predict()
        >>> fit.predict(pd.DataFrame({"id": ["new"], "arm": "drug", "week": 8, "site": "Leeds"}))
        """
        trial = self.design.trial
        rows, table = trial.scheduled[trial.complete(trial.scheduled)], None
        if data is not None:
            table = read_table(data, self.model.layout.reading(), role="new visits")
            rows = read_new_rows(trial, table)
        rows = with_empty_cells_filled(self.design, rows)
        rng = np.random.default_rng(seed)
        predictor = predict.Predictor(self.design, rows, rng, attendance, table)
        values = predictor(predict.thinned(self.draws, draws), kind)
        if summary:
            return self._labelled(predict.row_labels(rows).assign(**interval(values, axis=0)))
        return predict.as_draws_table(rows, values)

    def predictive_check(
        self,
        statistic: str = "mean",
        *,
        prior: bool = False,
        subjects: str = "new",
        draws: int = 500,
        seed: int = 0,
    ) -> pd.DataFrame:
        """A statistic of the data by arm and time, beside its values in replicated trials.

        Parameters
        ----------
        statistic : {"mean", "sd", "zeros", "min", "max"}
            "zeros" is the share of outcomes that are zero.
        prior : bool
            Draw the replicates from the prior, in place of the posterior.
        subjects : {"new", "fitted"}
            Replicates have new subjects at the trial's own visits. With "fitted" each subject keeps
            their effects, which hides a wrong mean curve.
        draws : int
            The most replicates to draw.
        seed : int
            For the replicates.

        Returns
        -------
        pandas.DataFrame
            The observed value, the replicates' median and 95% interval, and `p_value`, the share of
            replicates above the observed value.

        Examples
        --------
        >>> fit.predictive_check("sd")
        """
        choose("subjects", subjects, ["new", "fitted"])
        if prior:
            replicates = predict.prior_predictive(self.design, draws, seed)
            return self._labelled(predictive_check(replicates, statistic))
        own = ("subject_effect", "path") if subjects == "new" else ()
        kept = {name: values for name, values in self.draws.items() if name not in own}
        rows, rng = self.design.trial.frame, np.random.default_rng(seed)
        values = predict.Predictor(self.design, rows, rng)(predict.thinned(kept, draws))
        values = self.design.trial.recorded(values)
        return self._labelled(predictive_check(predict.as_draws_table(rows, values), statistic))

    def _chain_words(self) -> str:
        thinned = (
            f", thinned from {self.info['iterations']}" if self.info.get("stride", 1) > 1 else ""
        )
        return f"{self.chains} chains of {self._length} draws{thinned}"

    def _display(self) -> tuple[list[str], dict[str, pd.DataFrame]]:
        lines = [self.model.options.formula, *model_words(self.design)]
        lines += [fact for fact in data_facts(self.design) if fact.startswith(("Rows", "Subjects"))]
        lines += self.design.notes() + estimand_lines(self.design) + self._legend()
        lines.append(
            f"{self._chain_words()}, seed {self.model.sampler.seed}, {self.info['engine']}"
        )
        return lines, {
            "Summary": self.summary(),
            "Effects": self.effects().drop(columns="estimand"),
            **{
                title: table.drop(columns="estimand")
                for title, table in self._other_variance().items()
            },
            "Priors": self.priors().to_frame(),
        }
