"""Effects by multiple imputation and Rubin's rules (Rubin 1987).

Each completed trial is analysed at each visit by least squares on the arm and the baseline
covariates (ANCOVA), and a subgroup is analysed alone. The variance of a pooled estimate is the mean
of those analyses' variances plus the variance between them. Its degrees of freedom are those of
Barnard and Rubin (1999).
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.direct.clustering import Clustering
from stanmm.direct.estimate import adjusting, covariates_of
from stanmm.errors import InputError
from stanmm.estimand.contrasts import pairs
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.dropout import planned_visits
from stanmm.estimand.linearised import Cell, linearised
from stanmm.estimand.responders import responded
from stanmm.estimand.subgroups import subgroups
from stanmm.model.design import Design
from stanmm.posterior.imputation import Imputations
from stanmm.posterior.summary import check_threshold

IMPUTATIONS, FEWEST_IMPUTATIONS = 1000, 100
MOST_CELLS = 20_000_000  # imputations times subjects times visits


@dataclass(frozen=True)
class Pooled:
    """An estimate with a t distribution. That of a `ratio` is on the log scale."""

    value: float
    error: float
    df: float
    ratio: bool = False

    def interval(self) -> dict[str, float]:
        half = np.array([-1, 1]) * special.stdtrit(self.df, 0.975) * self.error
        lower, upper = self.value * np.exp(half / self.value) if self.ratio else self.value + half
        return {"mean": self.value, "sd": self.error, "lower": lower, "upper": upper}

    def chance_above(self, level: float) -> float:
        """One minus the one-sided p-value. It is NaN for an effect that the model rules out."""
        gap = self.value * np.log(self.value / level) if self.ratio else self.value - level
        return float(special.stdtr(self.df, gap / self.error)) if self.error else np.nan

    def past_threshold(self, threshold: float) -> dict[str, float]:
        opposite = check_threshold(threshold, self.ratio)
        chances = {"p_above": self.chance_above(threshold)}
        return {"threshold": threshold, **chances, "p_below": 1 - self.chance_above(opposite)}


def rubins_rules(estimates: Array, variances: Array, complete_df: float) -> Pooled:
    """From each imputation's estimate and variance, and the degrees of freedom of complete data."""
    count = len(estimates)
    between = (1 + 1 / count) * estimates.var(ddof=1)
    total = variances.mean() + between
    missing = min(between / total, 1 - 1e-9) if total else 0.0
    observed_df = (complete_df + 1) / (complete_df + 3) * complete_df * (1 - missing)
    df = 1 / (missing**2 / (count - 1) + 1 / observed_df)
    return Pooled(float(estimates.mean()), float(np.sqrt(total)), float(max(df, 1)))


def has_common_baseline(design: Design) -> bool:
    """Whether the formula gives the arms one mean at the first visit, as cLDA does."""
    trial = design.trial
    assert trial.schedule is not None
    rows = trial.frame[trial.schedule.visit_of(trial.time) == 0]
    by_arm = [trial.at(rows, arm=arm) for arm in range(len(trial.arms))]
    return len(by_arm) > 1 and all(
        np.array_equal(fixed.matrix.on(own), fixed.matrix.on(by_arm[0]))
        for fixed in design.fixed
        for own in by_arm[1:]
    )


class _Ancova:
    """`solver` takes the members' outcomes to coefficients. The first are the arms' means."""

    def __init__(self, design: Design, members: Array, covariates: Array) -> None:
        trial, own = design.trial, covariates[members]
        self.members = members
        self.columns = adjusting(
            np.eye(len(trial.arms))[trial.arm[members]], own - own.mean(axis=0)
        )
        self.solver, self.df = np.linalg.pinv(self.columns), len(own) - self.columns.shape[1]
        self.spared = np.maximum(1 - (self.columns * self.solver.T).sum(axis=1), 1e-6)
        if self.df < 1:
            raise InputError("Rubin's rules need more subjects than arms in each subgroup.")

    def residuals(self, y: Array) -> Array:
        return y - y @ self.solver.T @ self.columns.T


class RubinsRules:
    """Errors are those of least squares where the model has one normal covariance for everyone.
    Otherwise they are a sandwich, clustered as the direct estimate's are.
    """

    def __init__(self, design: Design, draws: Draws, clustering: Clustering) -> None:
        trial, residuals = design.trial, design.residuals
        assert trial.schedule is not None
        if design.family.traits.resists_outliers and np.median(draws["df"]) <= 2:
            raise InputError(
                'variance = "rubin" analyses the means of completed data, and these errors have '
                "too few degrees of freedom for a mean to have a variance. Use the posterior's."
            )
        room = max(
            MOST_CELLS // len(trial.subjects) // len(trial.schedule.times), FEWEST_IMPUTATIONS
        )
        count = min(IMPUTATIONS, room, len(next(iter(draws.values()))))
        self.design, self.clustering = design, clustering
        self.imputations = Imputations(design, draws, count)
        self.covariates = covariates_of(trial)
        if len(trial.schedule.times) > 1 and has_common_baseline(design):
            seen = self.imputations.y[:, 0] / self._trials[:, 0]
            self.covariates = np.column_stack(
                [self.covariates, np.nan_to_num(seen - np.nanmean(seen))]
            )
        unequal = design.elements or design.clusters or "_weight" in trial.frame
        self.classical = design.family.traits.normal_errors and not (
            unequal or (residuals and (residuals.by_arm or residuals.correlation_by_arm))
        )
        self._analyses: dict[tuple[str | None, str | None], _Ancova] = {}
        self._latest: tuple[object, Array] | None = None

    @property
    def _trials(self) -> Array:
        return self.imputations.rows["_trials"].to_numpy().reshape(self.imputations.y.shape)

    def _analysis(self, by: str | None, level: str | None) -> _Ancova:
        if (by, level) not in self._analyses:
            everyone = np.ones(len(self.covariates), dtype=bool)
            members = everyone if level is None else subgroups(self.design, by)[level]
            self._analyses[by, level] = _Ancova(self.design, members, self.covariates)
        return self._analyses[by, level]

    def _values(self, estimand: Estimand, cell: Cell) -> Array:
        """[imputation, subject]: the completed outcomes at the cell's time, on its scale."""
        key = estimand.dropout, estimand.delta, estimand.delta_part, estimand.responder, cell.scale
        if self._latest is None or self._latest[0] != key:
            values = self.imputations.outcomes(estimand)
            if estimand.responder:
                values = responded(self.design.trial, estimand.responder, values)
            elif cell.scale == self.design.family.main:
                values = values / self._trials
            else:  # the chance of being above zero
                values = 1.0 * (values > 0)
            self._latest = key, values
        return self._latest[1][:, :, planned_visits(self.design.trial, [cell.time])[0]]

    def pooled(self, estimand: Estimand, weights: Mapping[Cell, float]) -> Pooled:
        """A weighted sum of the arms' adjusted means."""
        count, classical = self.imputations.count, self.classical and not estimand.responder
        on_subjects: dict[str | None, dict[Cell, Array]] = defaultdict(dict)
        for cell, weight in weights.items():  # the arms at one visit share their residuals
            own, visit = on_subjects[cell.subgroup], cell._replace(arm=0)
            solver = self._analysis(estimand.by, cell.subgroup).solver
            own[visit] = own.get(visit, 0) + weight * solver[cell.arm]
        estimates, variances, df = np.zeros(count), np.zeros(count), 0.0
        influence = np.zeros((count, len(self.covariates)))
        for level, own in on_subjects.items():
            analysis, a = self._analysis(estimand.by, level), np.array(list(own.values()))
            y = np.stack([self._values(estimand, cell)[:, analysis.members] for cell in own], 1)
            residuals = analysis.residuals(y)
            estimates += (y * a).sum(axis=(1, 2))
            variances += (residuals @ residuals.mT * (a @ a.T)).sum(axis=(1, 2)) / analysis.df
            influence[:, analysis.members] += (residuals * a).sum(axis=1) / np.sqrt(analysis.spared)
            df += analysis.df
        if not classical:
            variances = self.clustering.error(influence.T) ** 2
        if self.clustering.links:
            df = min(df, self.clustering.degrees_of_freedom(influence[0]))
        found = rubins_rules(estimates, np.maximum(variances, 0), max(df, 1))
        fixed = found.error < 1e-9 * np.ptp(self.design.trial.y) * max(
            map(abs, [0, *weights.values()])
        )
        return replace(found, error=0.0) if fixed else found

    def _mean(self, estimand: Estimand, cell: Cell) -> float:
        analysis = self._analysis(estimand.by, cell.subgroup)
        means = self._values(estimand, cell).mean(axis=0)
        return float(means[analysis.members] @ analysis.solver[cell.arm])

    def over_times(
        self, estimand: Estimand, weights: Mapping[float, float]
    ) -> dict[tuple[str, str], Pooled]:
        """For each contrast and scale, a weighted sum of its effects at some times."""
        found = {}
        for scale in estimand.scales:
            each = {
                time: linearised(
                    self.design, estimand, time, scale, lambda c: self._mean(estimand, c)
                )
                for time in weights
            }
            for contrast in pairs(self.design, estimand):
                value, slopes = 0.0, defaultdict[Cell, float](float)
                for time, weight in weights.items():
                    value += weight * each[time][contrast].value
                    for cell, slope in each[time][contrast].slopes.items():
                        slopes[cell] += weight * slope
                if estimand.is_ratio and not value > 0:
                    raise InputError(
                        f"{contrast} has no {estimand.measure} in the completed trials, since a "
                        'mean is at the end of its range. Use measure = "difference".'
                    )
                pooled = self.pooled(estimand, slopes)
                found[contrast, scale] = replace(pooled, value=value, ratio=estimand.is_ratio)
        return found

    def effects(self, estimand: Estimand) -> dict[Key, Pooled]:
        """In the order of the posterior's table."""
        times = [time for time in estimand.times if time != estimand.change_from]
        found = {
            (scale, time): self.over_times(replace(estimand, scales=(scale,)), {time: 1.0})
            for scale in estimand.scales
            for time in times
        }
        return {
            (contrast, time, scale): own[contrast, scale]
            for contrast in pairs(self.design, estimand)
            for (scale, time), own in found.items()
        }
