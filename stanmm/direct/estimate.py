"""The direct estimate: the arms' means visit by visit, without the model.

Within each arm, missed visits are imputed by maximum likelihood, with free means and covariances
for the visits and the baseline covariates. That is valid when outcomes are missing at random. The
standard errors come from each subject's influence on the estimate, through every step.
"""

import copy
import functools
from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.direct.clustering import Clustering
from stanmm.direct.imputation import EMImputation
from stanmm.model.design import Design
from stanmm.priors.graph import summed_by
from stanmm.terms.columns import independent_columns
from stanmm.trial.every_visit import at_visits
from stanmm.trial.kinds import Kind, varies_within_subjects
from stanmm.trial.roles import CHANCE, chance_if_independent
from stanmm.trial.trial import Trial

SUBJECTS_PER_COLUMN = 4  # of an arm, for each visit or covariate that the imputation uses
MOST_VISITS = 8


class Estimate(NamedTuple):
    """All NaN where there is no direct estimate. `df` is the error's degrees of freedom."""

    value: float = np.nan
    error: float = np.nan
    df: float = np.nan


def adjusting(in_arm: Array, covariates: Array) -> Array:
    """The arms' indicators, then the covariates if the arms can be compared at fixed values."""
    varied = independent_columns(np.column_stack([np.ones(len(in_arm)), covariates]))[1:]
    covariates = covariates[:, np.array(varied, dtype=int) - 1]
    columns = np.hstack([in_arm, covariates / covariates.std(axis=0)])
    needed = in_arm.any(axis=0).sum() + len(varied)
    usable = len(independent_columns(columns)) == needed and 3 * needed <= len(columns)
    return columns if usable else in_arm.astype(float)


def _allocations(trial: Trial) -> Iterator[Array]:
    """[subject, arm]: the share of a subject's site in each arm but the reference, where sites
    hold several arms in unequal shares. Adjusting for it compares arms within sites (Mundlak 1978).
    """
    in_arm = np.eye(len(trial.arms))[trial.arm]
    for name in trial.labelled:
        sites = trial.scheduled.groupby("_subject")[f"_label:{name}"]
        if (sites.nunique() == 1).all():
            site = pd.factorize(sites.first())[0]
            counts = summed_by(in_arm.T, site).T
            mixed = ((counts > 0).sum(axis=1) > 1)[site].mean() > 0.5
            if mixed and chance_if_independent(counts) < CHANCE:
                shares = (counts / counts.sum(axis=1, keepdims=True))[site, 1:]
                yield shares - shares.mean(axis=0)


def covariates_of(trial: Trial) -> Array:
    """[subject, column]: what a comparison of the arms is adjusted for, centred."""
    return np.hstack([trial.baseline_columns(), *_allocations(trial)])


def _statuses(trial: Trial) -> Array:
    """[subject, visit, column]: attendance that changes, such as being off treatment, where it is
    known at visits without an outcome. It helps to say what those outcomes were.
    """
    assert trial.schedule is not None
    rows = at_visits(trial, trial.scheduled)
    found = [np.zeros((len(trial.subjects), len(trial.schedule.times), 0))]
    for name in trial.of_kind(Kind.ATTENDANCE):
        known = rows.dropna(subset=name)
        if known["_y"].isna().any() and varies_within_subjects(known, name):
            values = pd.get_dummies(known[[name]], drop_first=True, dtype=float).to_numpy()
            found.append(np.full((*found[0].shape[:2], values.shape[1]), np.nan))
            found[-1][known["_subject"], known["_visit"]] = values
    return np.concatenate(found, axis=2)


class _VisitMeans:
    """Each arm's mean of some values at each visit, adjusted to everyone's covariates.

    Only the subjects `among` count. If the means are `raw`, missed visits are left out.
    """

    def __init__(
        self, trial: Trial, values: Array, covariates: Array, among: Array, raw: bool
    ) -> None:
        self.among, self.raw, self.statuses = among, raw, _statuses(trial)
        self.trial, self.table, self.covariates = trial, trial.by_visit(values), covariates
        self._kept: dict[int, tuple[Array, Array]] = {}

    def _subjects(self, visit: int) -> Array:
        """Those whom the visit stands for. In a series of cross-sections nobody misses a visit."""
        if self.trial.cross_sectional or self.raw:
            return np.flatnonzero(~np.isnan(self.table[:, visit]) & self.among)
        described = np.isfinite(self.covariates).all(axis=1) & bool(self.covariates.size)
        subjects = np.union1d(self.trial.subject, np.flatnonzero(described))
        return subjects[self.among[subjects]]

    def _imputation(self, members: Array, visit: int) -> EMImputation:
        """From as many other visits as the arm can afford, the nearest and the first ones first."""
        table = self.table[members]
        seen = (~np.isnan(table)).sum(axis=0)
        room = max(seen[visit] // SUBJECTS_PER_COLUMN, 1)
        nearest = np.argsort(np.abs(np.arange(len(seen)) - visit + 0.7))
        order = dict.fromkeys([visit, max(visit - 1, 0), 0, *nearest])
        chosen = [v for v in order if seen[v]][: min(room + 1, MOST_VISITS)]
        affordable = len(chosen) + self.covariates.shape[1] <= room + 1
        covariates = self.covariates[members] if affordable else table[:, :0]
        statuses = pd.DataFrame(np.hstack([self.statuses[members, v] for v in chosen[:2]]))
        varied = statuses.loc[~np.isnan(table[:, visit])].nunique().to_numpy() > 1
        return EMImputation(
            np.hstack([table[:, chosen], covariates, statuses.to_numpy()[:, varied]])
        )

    def _at(self, visit: int) -> tuple[Array, Array]:
        subjects, imputations = self._subjects(visit), []
        if not len(subjects):
            return np.full(len(self.trial.arms), np.nan), np.zeros(
                (len(self.trial.arms), len(self.table))
            )
        y, in_arm = self.table[subjects, visit], np.eye(len(self.trial.arms), dtype=bool)
        in_arm = in_arm[self.trial.arm[subjects]]
        counts = ~np.isnan(y) @ in_arm.astype(int)
        for members, count in zip(in_arm.T, counts, strict=True):
            if 0 < count < members.sum():
                imputations.append((members, self._imputation(subjects[members], visit)))
                y[members] = imputations[-1][1].values
        y, columns = np.nan_to_num(y), adjusting(in_arm, self.covariates[subjects])
        solver = np.linalg.pinv(columns)
        coefficients, leverage = solver @ y, (columns * solver.T).sum(axis=1)
        residual = (y - columns @ coefficients) / np.sqrt(np.maximum(1 - leverage, 1e-6))
        influence = np.zeros((len(counts), len(self.table)))
        for arm, weights in enumerate(solver[: len(counts)]):
            influence[arm, subjects] = weights * residual
            for members, imputation in imputations:
                influence[arm, subjects[members]] += imputation.influence(weights[members])
        unknown = np.where(counts < 2, np.nan, 0)
        return coefficients[: len(counts)] + unknown, influence + unknown[:, None]

    def mean(self, arm: int, visit: int) -> tuple[float, Array]:
        """The estimate, and each subject's influence on it."""
        if visit not in self._kept:
            self._kept[visit] = self._at(visit)
        return float(self._kept[visit][0][arm]), self._kept[visit][1][arm]


class Direct:
    """Direct estimates on the scales of the outcome itself, at planned visits."""

    def __init__(self, design: Design) -> None:
        self.design, self.clustering = design, Clustering(design)
        self.observed = design.family.observed() if design.trial.schedule else {}
        self._means: dict[str, _VisitMeans] = {}
        self._among, self._raw = np.ones(len(design.trial.subjects), dtype=bool), False

    def within(self, among: Array | None, observed: dict[str, Array] | None, raw: bool) -> Self:
        """The same for some of the subjects, or for other values of the rows, by their scale.

        `raw` means are the plain ones of those who were seen.
        """
        other, covariates = copy.copy(self), self._covariates[:, : 0 if raw else None]
        other.observed, other._means, other._raw = observed or self.observed, {}, raw
        if among is not None:
            other._among, own = among, pd.DataFrame(covariates[among])
            covariates = (covariates - own.mean().to_numpy())[:, own.nunique().to_numpy() > 1]
        other._covariates = covariates
        return other

    @functools.cached_property
    def _covariates(self) -> Array:
        return covariates_of(self.design.trial)

    def _mean(self, scale: str, arm: int, visit: int) -> tuple[float, Array]:
        if ratio := self.design.family.ratios.get(scale):
            (top, on_top), (bottom, on_bottom) = (self._mean(s, arm, visit) for s in ratio)
            bottom = bottom if bottom > 0 else np.nan
            return top / bottom, (on_top - top / bottom * on_bottom) / bottom
        if scale not in self._means:
            self._means[scale] = _VisitMeans(
                self.design.trial, self.observed[scale], self._covariates, self._among, self._raw
            )
        return self._means[scale].mean(arm, visit)

    def _visit(self, arm: int, time: float, scale: str) -> int | None:
        """The visit at this time, if the arm was seen at it on this scale."""
        trial, schedule = self.design.trial, self.design.trial.schedule
        if trial.layout.arm_varies or scale not in [*self.observed, *self.design.family.ratios]:
            return None
        if schedule is None or (visit := schedule.visit_at(time)) is None:
            return None
        there = (schedule.visit_of(trial.time) == visit) & (trial.arm[trial.subject] == arm)
        gap = abs(pd.Series(trial.time[there]).mean() - time)
        return visit if gap <= 2 * schedule.leeway(visit) + 1e-9 else None

    def mean(self, scale: str, arm: int, time: float) -> tuple[float, Array]:
        """An arm's mean, which is NaN where there is none, and each subject's influence on it."""
        if (visit := self._visit(arm, time, scale)) is None:
            return np.nan, np.zeros(len(self.design.trial.subjects))
        return self._mean(scale, arm, visit)

    def with_error(self, value: float, influence: Array) -> Estimate:
        if np.isnan(value):
            return Estimate()
        error = float(self.clustering.error(influence[:, None])[0])
        return Estimate(value, error, self.clustering.degrees_of_freedom(influence))

    def estimate(self, weights: Mapping[tuple[int, float], float], scale: str) -> Estimate:
        """A weighted sum of means, with the weight of each (arm, time)."""
        value, influence = 0.0, np.zeros(len(self.design.trial.subjects))
        for (arm, time), weight in weights.items():
            mean, own = self.mean(scale, arm, time)
            value, influence = value + weight * mean, influence + weight * own
        return self.with_error(value, influence)

    def difference(self, arms: tuple[int, int], time: float, scale: str) -> tuple[float, float]:
        """The first arm minus the second, and its standard error; NaN where there is none."""
        weights = {(arms[1], time): -1.0}
        weights[arms[0], time] = weights.get((arms[0], time), 0) + 1
        return self.estimate(weights, scale)[:2]
