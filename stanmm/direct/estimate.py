"""The direct estimate: the arms' means visit by visit, without the model.

Within each arm, missed visits are filled in by maximum likelihood, with free means and
covariances for the visits and the baseline covariates. That is valid when outcomes are missing at
random. The errors come from each subject's influence through every step.
"""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.direct.clustering import Clustering
from stanmm.direct.imputation import Filling
from stanmm.model.design import Design
from stanmm.terms.columns import independent_columns
from stanmm.trial.trial import Trial

SUBJECTS_PER_COLUMN = 4
MOST_VISITS = 8


class _VisitMeans:
    """Each arm's mean of some values at each visit, adjusted to everyone's covariates."""

    def __init__(self, trial: Trial, values: Array) -> None:
        covariates, self.subjects = trial.baseline_columns(), len(trial.subjects)
        told = np.isfinite(covariates).all(axis=1) & bool(covariates.size)
        self.known = np.union1d(trial.subject, np.flatnonzero(told))
        self.table = trial.by_visit(values)[self.known]
        self.covariates = covariates[self.known]
        self.in_arm = np.eye(len(trial.arms), dtype=bool)[trial.arm[self.known]]
        columns = np.hstack([self.in_arm, self.covariates / self.covariates.std(axis=0)])
        width = columns.shape[1]
        if len(independent_columns(columns)) < width or 3 * width > len(self.known):
            columns = self.in_arm.astype(float)
        self.columns, self.solver = columns, np.linalg.pinv(columns)
        self._kept: dict[int, tuple[Array, Array]] = {}

    def _filling(self, members: Array, visit: int) -> Filling:
        """From as many other visits as the arm can afford, the nearest and the first ones first."""
        table = self.table[members]
        seen = (~np.isnan(table)).sum(axis=0)
        room = max(seen[visit] // SUBJECTS_PER_COLUMN, 1)
        nearest = np.argsort(np.abs(np.arange(len(seen)) - visit + 0.7))
        order = dict.fromkeys([visit, max(visit - 1, 0), 0, *nearest])
        chosen = [v for v in order if seen[v]][: min(room + 1, MOST_VISITS)]
        affordable = len(chosen) + self.covariates.shape[1] <= room + 1
        covariates = self.covariates[members] if affordable else table[:, :0]
        return Filling(np.hstack([table[:, chosen], covariates]))

    def _at(self, visit: int) -> tuple[Array, Array]:
        y, fillings = self.table[:, visit].copy(), []
        counts = ~np.isnan(y) @ self.in_arm.astype(int)
        for members, count in zip(self.in_arm.T, counts, strict=True):
            if 0 < count < members.sum():
                fillings.append((members, self._filling(members, visit)))
                y[members] = fillings[-1][1].values
        y = np.nan_to_num(y)
        coefficients, leverage = self.solver @ y, (self.columns * self.solver.T).sum(axis=1)
        residual = (y - self.columns @ coefficients) / np.sqrt(np.maximum(1 - leverage, 1e-6))
        influence = np.zeros((len(counts), self.subjects))
        for arm, weights in enumerate(self.solver[: len(counts)]):
            influence[arm, self.known] = weights * residual
            for members, filling in fillings:
                influence[arm, self.known[members]] += filling.influence(weights[members])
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

    def _mean(self, scale: str, arm: int, visit: int) -> tuple[float, Array]:
        if ratio := self.design.family.ratios.get(scale):
            (top, on_top), (bottom, on_bottom) = (self._mean(s, arm, visit) for s in ratio)
            bottom = bottom if bottom > 0 else np.nan
            return top / bottom, (on_top - top / bottom * on_bottom) / bottom
        if scale not in self._means:
            self._means[scale] = _VisitMeans(self.design.trial, self.observed[scale])
        return self._means[scale].mean(arm, visit)

    def _visit(self, arms: tuple[int, ...], time: float, scale: str) -> int | None:
        """The visit at this time, if these arms were all seen at it on this scale."""
        trial, schedule = self.design.trial, self.design.trial.schedule
        if trial.layout.arm_varies or scale not in [*self.observed, *self.design.family.ratios]:
            return None
        if schedule is None or (visit := schedule.visit_at(time)) is None:
            return None
        there = schedule.visit_of(trial.time) == visit
        when = pd.Series(trial.time[there]).groupby(trial.arm[trial.subject[there]]).mean()
        gaps = (when.reindex(arms) - time).abs()
        return visit if (gaps <= 2 * schedule.leeway(visit) + 1e-9).all() else None

    def level(self, arm: int, time: float, scale: str) -> tuple[float, float]:
        """One arm's mean, and its standard error; NaN where there is none."""
        visit = self._visit((arm,), time, scale)
        if visit is None:
            return np.nan, np.nan
        mean, influence = self._mean(scale, arm, visit)
        return mean, float(self.clustering.error(influence[:, None])[0])

    def difference(self, arms: tuple[int, int], time: float, scale: str) -> tuple[float, float]:
        """The first arm minus the second, and its standard error; NaN where there is none."""
        visit = self._visit(arms, time, scale)
        if visit is None:
            return np.nan, np.nan
        (one, on_one), (other, on_other) = (self._mean(scale, arm, visit) for arm in arms)
        return one - other, float(self.clustering.error((on_one - on_other)[:, None])[0])
