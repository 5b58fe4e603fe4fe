"""Residuals whose SD differs by arm or visit, or that are correlated over a subject's visits."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing, suggest
from stanmm.families import normal_part
from stanmm.priors.component import Dims
from stanmm.priors.pilot_estimates import CovarianceEstimates, Pilot
from stanmm.tables.table import Table
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.terms.residual_checks import check_correlations
from stanmm.terms.residual_correlations import ON_VISITS, Correlation, Exponential
from stanmm.terms.time_series import TimeSeries
from stanmm.terms.visit_patterns import VisitPatterns

Structure = Literal["independent", "ar1", "toeplitz", "exponential", "unstructured"]

MOST_CORRELATED_VISITS = 30
# Beside subject effects, which the pilot fits as if the residuals were independent.
GUESSED_CORRELATION, GUESSED_SPREAD = 0.4, 0.25


def with_weights(rows: pd.DataFrame, table: Table, column: str) -> pd.DataFrame:
    """Rows of this table with `_weight`. One without an outcome may have none, as a blank or 0."""
    weights = table.numbers(column)[rows.index]
    measured = rows["_y"].notna() if "_y" in rows else False
    table.refuse(
        column,
        (weights < 0) | (measured & ~(weights > 0)),
        "each outcome needs a weight above zero, since its variance is divided by it. Correct the "
        "weight, or blank the outcome to leave it out.",
    )
    return rows.assign(_weight=weights.where(weights > 0))


class Residuals(BoundTerm):
    """The covariance of a subject's residuals is S R S, for a diagonal S of SDs.

    The part's `sigma` becomes a vector, and `group[arm, visit]` is an entry of it. A row's SD is
    that over the root of its weight. R has the `form`, and there are `strata` of them: one for each
    arm, or one for all. `patterns` has the algebra of a form on the visits, and `series` the rest.

    A `free` vector holds the parameters without constraints: the log SDs, then each R's. Where
    residuals are correlated, Stan samples that vector, whitened.
    """

    template = "terms/residual.stan"
    stem = label = "residual"

    def __init__(
        self,
        inputs: TermInputs,
        correlation: str,
        by_arm: bool,
        by_visit: bool,
        correlation_by_arm: bool = False,
        weights: str | None = None,
    ) -> None:
        trial, part = inputs.trial, normal_part(inputs.parts)
        assert part is not None  # the other families refuse this term
        self.trial, self.part, self.parts, self.kind = trial, part, [part], correlation
        self.by_arm, self.by_visit, self.correlation_by_arm = by_arm, by_visit, correlation_by_arm
        self.correlated, self.weighted = correlation != "independent", weights is not None
        self.weights = weights
        planned = by_visit or correlation in ON_VISITS
        self.schedule = trial.schedule if planned else None
        named = {time: label for label, time in trial.visits.items()}
        self.visits = (
            [named.get(t, f"{t:g}") for t in self.schedule.times] if self.schedule else [""]
        )
        if planned:
            self._check_schedule()
        self.visit = self.visit_of(trial.frame)
        self.strata = len(trial.arms) if correlation_by_arm else 1
        stratum = trial.arm * correlation_by_arm
        self.patterns = VisitPatterns(trial.subject, self.visit, stratum, len(self.visits))
        self.series = TimeSeries(trial.subject, trial.time, stratum[trial.subject])
        self.form = ON_VISITS.get(correlation, Correlation)(self.visits)
        if correlation == "exponential":
            self.form = Exponential(self.visits, self.series.lag)
        self.correlations = self.strata * self.form.count
        self.row_weight = trial.frame["_weight"].to_numpy() if weights else np.ones(len(trial.y))
        self.usual_weight = float(1 / np.mean(1 / self.row_weight))
        arms, visits = trial.arms if by_arm else [""], self.visits if by_visit else [""]
        labels = [", ".join(filter(None, (a, v))) or "all" for a in arms for v in visits]
        cells = np.arange(len(labels)).reshape(len(arms), -1)
        self.group = np.broadcast_to(cells, (len(trial.arms), len(self.visits)))
        self.row_group = self.group[trial.frame["_arm"], self.visit]
        self.counts = np.bincount(self.row_group, minlength=len(labels))
        self._check_data(labels)
        self.scale = part.set_residual_sds(labels, self.usual_weight)
        by = listing(["arm"] * by_arm + ["visit"] * by_visit)
        extras = ["correlations by arm"] * correlation_by_arm + [f"SDs by {by}"] * bool(by)
        extras += [f"variances divided by {weights}"] * self.weighted
        self.words = f"residuals that are {self.form.words}"
        self.words += f", with {', and '.join(extras)}" if extras else ""
        outcome = "log(y_i)" if part.logged else "y_i"
        self.equation = f"{outcome} ~ MultiNormal(\u03b7_i, S_i R S_i)"

    def _check_schedule(self) -> None:
        if not 1 < len(self.visits) <= MOST_CORRELATED_VISITS:
            raise InputError(
                f"[residual] needs from 2 to {MOST_CORRELATED_VISITS} planned visits, and the "
                "times follow no such plan. Round them to the planned visits; or use correlation = "
                '"exponential" without SDs by visit, or [brownian].'
            )
        visit = self.visit_of(self.trial.frame)
        self.trial.refuse(
            self.trial.layout.time,
            pd.DataFrame({"subject": self.trial.subject, "visit": visit}).duplicated().to_numpy(),
            "[residual] needs one row for a subject at each visit. Keep one, or their mean.",
        )

    def _check_data(self, labels: list[str]) -> None:
        if few := [label for label, count in zip(labels, self.counts, strict=True) if count < 2]:
            raise InputError(
                f"[residual] cannot estimate the SD for {listing(map(repr, few))}, which has under "
                "two outcomes. Remove that visit, or let fewer SDs differ."
            )
        if self.correlated:
            by_arm = self.correlation_by_arm
            check_correlations(self.trial, self.kind, self.visits, self.visit, by_arm)

    def check_identified(self, effects: int) -> None:
        """Refuse more variance parameters than the visits have variances and covariances."""
        count = len(self.visits)
        own = self.form.count + (count if self.by_visit else 1)
        if self.kind == "exponential":
            count = len(np.unique(self.trial.time))
            if len(np.unique(self.series.gap[self.series.follows])) == 1 and (
                np.diff(self.trial.starts).max() == 2
            ):
                raise InputError(
                    f"[subject_effects] cannot be told from {self.words}: all pairs of outcomes "
                    "are the same time apart, so they give one correlation. Remove one of them."
                )
        if (self.schedule or self.correlated) and own + effects > count * (count + 1) / 2:
            raise InputError(
                f"[subject_effects] cannot be told from {self.words}: together they have more "
                f"parameters than {count} visits have variances and covariances. Remove one of "
                "them."
            )

    def visit_of(self, rows: pd.DataFrame) -> Array:
        if self.schedule is None:
            return np.zeros(len(rows), dtype=int)
        time = rows["_time"].to_numpy()
        visit = self.schedule.visit_of(time)
        slack = np.array([self.schedule.leeway(v) for v in range(len(self.visits))])
        outside = np.maximum(self.schedule.low[visit] - time, time - self.schedule.high[visit])
        if len(far := np.unique(time[outside > slack[visit]])):
            raise InputError(
                f"[residual] knows only the visits {listing(self.visits, 15)}, so it cannot "
                f"predict at {listing(f'{t:g}' for t in far)}. Use those times, or margins()."
            )
        return visit

    def with_new_weights(self, rows: pd.DataFrame, table: Table) -> pd.DataFrame:
        """Rows to predict, with the weights of their table, if it has any."""
        if self.weights is None or not table.has(self.weights):
            return rows
        return with_weights(rows, table, self.weights)

    def weights_of(self, rows: pd.DataFrame) -> Array:
        """A row without a weight has the usual one, which gives the fitted rows' mean variance."""
        if not self.weighted or "_weight" not in rows:
            return np.full(len(rows), self.usual_weight)
        return rows["_weight"].fillna(self.usual_weight).to_numpy()

    def data(self) -> dict[str, Any]:
        return {
            "G": len(self.counts),
            "sd_group": self.row_group + 1,
            "sd_count": self.counts,
            "root_weight": np.sqrt(self.row_weight),
            "V": len(self.visits),
            "visit": self.visit + 1,
            "residual_size": len(self.counts) + self.correlations,
            **(self.patterns.data() if self.form.on_visits else self.series.data()),
        }

    def free_at(self, sds: Array, correlation: float) -> Array:
        """With these SDs, and this correlation between neighbouring visits."""
        return np.append(np.log(sds), np.tile(self.form.free_at(correlation), self.strata))

    def _split(self, free: Array) -> tuple[Array, Array]:
        """[draw, parameter] as the SDs, and [draw, stratum, parameter] for the correlations."""
        log_sd, own = np.split(free, [len(self.counts)], axis=1)
        return np.exp(log_sd), own.reshape(len(free), self.strata, self.form.count)

    def _as_in_stan(self, value: Array) -> Draws:
        """A shared correlation has no axis for the stratum."""
        return {self.form.variable: value if self.correlation_by_arm else value[:, 0]}

    def _value(self, draws: Draws) -> Array:
        """[draw, stratum, ...]: the form's value."""
        if not self.correlated:
            return np.zeros((len(self.part.residual_sd(draws)), 1))
        value = np.asarray(draws[self.form.variable], dtype=float)
        return value if self.correlation_by_arm else value[:, None]

    def constrained(self, free: Array) -> Draws:
        """Stan's variables, from [draw, parameter]."""
        sd, own = self._split(free)
        correlations = self._as_in_stan(self.form.value(own)) if self.correlated else {}
        return {self.scale.sd: sd} | correlations

    def log_prior(self, free: Array) -> Array:
        """Of [draw, parameter], up to a constant."""
        sd, own = self._split(free)
        return self.scale.log_density(sd).sum(axis=1) + self.form.log_prior(own).sum(axis=(1, 2))

    def covariances(self, free: Array) -> Array:
        """[draw, arm or 1, visit, visit], from [draw, parameter], for a form on the visits."""
        draws = self.constrained(free)
        sd = draws[self.scale.sd][:, self.group[: len(self.group) if self.by_arm else 1]]
        return self._on_visits(draws) * sd[..., None] * sd[:, :, None]

    def regressions(self, free: Array) -> tuple[Array, Array, Array]:
        """For any other form, [draw, row] at a weight of 1: each residual's slope on the one before
        it, the variance that this leaves, and the variance of that earlier residual.
        """
        draws = self.constrained(free)
        sd, slope = draws[self.scale.sd][:, self.row_group], self.series.slopes(self._value(draws))
        earlier = sd[:, self.series.previous]
        return slope * sd / earlier, sd**2 * (1 - slope**2), earlier**2

    def _rough(self, pilot: Pilot) -> CovarianceEstimates:
        if pilot.residual:
            return pilot.residual
        guess = self.free_at(self.scale.plausible(pilot.sds[self.scale.sd]), GUESSED_CORRELATION)
        spread = np.append(self.counts**-0.5, np.full(self.correlations, GUESSED_SPREAD))
        return CovarianceEstimates(guess, np.diag(spread))

    def tuned_data(self, pilot: Pilot) -> dict[str, Any]:
        rough = self._rough(pilot)
        return {"residual_guess": rough.guess, "residual_spread": rough.spread}

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        if not self.correlated:
            return {}
        rough = self._rough(pilot)
        raw = rng.normal(size=len(rough.guess))
        values = self.constrained((rough.guess + rough.spread @ raw)[None])
        return {"residual_raw": raw} | {name: value[0] for name, value in values.items()}

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return {self.scale.sd: 1 / self.counts}

    def outputs(self) -> Dims:
        dims = ("residual_arm",) * self.correlation_by_arm + self.form.dims
        return {self.form.variable: dims} if self.correlated else {}

    def coords(self) -> dict[str, list[str]]:
        lags = [str(lag) for lag in range(1, len(self.visits))]
        own = {"residual_arm": self.trial.arms, "residual_lag": lags}
        used = self.outputs().get(self.form.variable, ())
        return {"visit": self.visits, "visit_2": self.visits} | {
            dim: labels for dim, labels in own.items() if dim in used
        }

    def summaries(self, draws: Draws) -> dict[str, Array]:
        terms = [f"residual:{arm}" for arm in self.trial.arms]
        value, rows = self._value(draws), dict[str, Array]()
        for stratum, term in enumerate(terms if self.correlation_by_arm else ["residual"]):
            rows |= self.form.summaries(value[:, stratum], term)
        return rows

    def priors(self) -> dict[str, str]:
        name, prior = self.form.prior
        each = ", in each arm" * self.correlation_by_arm
        return {f"{name}[residual]": prior + each} if self.correlated else {}

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        if not self.correlated:
            return {}
        return self._as_in_stan(self.form.draw_prior((n, self.strata), rng))

    def _on_visits(self, draws: Draws) -> Array:
        """[draw, stratum, visit, visit], at the planned visits."""
        schedule = self.trial.schedule
        place = (
            np.arange(len(self.visits)) if self.form.on_visits or not schedule else schedule.times
        )
        return self.form.matrix(self._value(draws), place)

    def correlation(self, draws: Draws) -> Array:
        """[draw, visit, visit], or under correlations by arm [draw, arm, visit, visit]."""
        return self._on_visits(draws) if self.correlation_by_arm else self._on_visits(draws)[:, 0]

    def covariance_at(
        self, draws: Draws, arm: int, times: Array, weights: Array | None = None
    ) -> Array:
        """[draw, time, time]: the covariance of one subject's residuals at these distinct times.

        `arm` is the arm's number, and the subject effects' share is not included. Under weights a
        time has no one variance, so it is refused unless the rows' `weights` are given.
        """
        if self.weighted and weights is None:
            raise InputError(
                "Under weights in [residual], each row has its own variance, so a visit has no one "
                "distribution of outcomes. Imputation, reference-based dropout and responder "
                "shares need one. Leave those out, or fit the model without weights."
            )
        times = np.asarray(times, dtype=float)
        visit = self.visit_of(pd.DataFrame({"_time": times}))
        sd = self.part.residual_sd(draws)[:, self.group[arm, visit]]
        sd = sd if weights is None else sd / np.sqrt(weights)
        value = self._value(draws)[:, arm * self.correlation_by_arm]
        matrix = self.form.matrix(value, visit if self.form.on_visits else times)
        return sd[:, :, None] * matrix * sd[:, None]

    def _sds(self, draws: Draws) -> Array:
        """[draw, row], on the trial's own rows."""
        return self.part.residual_sd(draws)[:, self.row_group] / np.sqrt(self.row_weight)

    def whitened(self, draws: Draws, values: Array) -> tuple[Array, Array]:
        """[..., draw, row] as independent unit noise, and each row's log SD given earlier rows."""
        sd = self._sds(draws)
        if not self.correlated:
            return values / sd, np.log(sd)
        if self.form.on_visits:
            fresh, variance = self.patterns.innovations(self._on_visits(draws), values / sd)
        else:
            fresh, variance = self.series.innovations(self._value(draws), values / sd)
        share = np.sqrt(variance)
        return fresh / share, np.log(sd * share)

    def log_density(self, draws: Draws, residual: Array) -> Array:
        """[draw, row], of the outcome as recorded, each given the subject's earlier rows."""
        unit, log_sd = self.whitened(draws, residual)
        return -(unit**2 + np.log(2 * np.pi)) / 2 - log_sd + self.part.log_constant(draws)

    def conditional(
        self,
        draws: Draws,
        rows: pd.DataFrame,
        fitted: Array | None,
        rng: np.random.Generator | None,
    ) -> tuple[Array, Array]:
        """[draw, row]: new residuals, or without `rng` their means, and their variances.

        With the trial's `fitted` residuals, a known subject's missed visits are drawn given those.
        """
        subject, arm = rows["_subject"].to_numpy(), rows["_arm"].to_numpy()
        visit = self.visit_of(rows)
        sd = self.part.residual_sd(draws)[:, self.group[arm, visit]] / self.weights_of(rows) ** 0.5
        if not self.correlated:
            return sd * (rng.normal(size=sd.shape) if rng else 0), sd**2
        stratum = arm * self.correlation_by_arm
        given = None if fitted is None else fitted / self._sds(draws)
        if self.form.on_visits:
            matrix = self._on_visits(draws)
            unit, variance = self.patterns.predict(matrix, subject, stratum, visit, given, rng)
        else:
            rho, time = self._value(draws), rows["_time"].to_numpy()
            unit, variance = self.series.predict(rho, subject, stratum, time, given, rng)
        return sd * unit, sd**2 * variance

    def variances_on(self, draws: Draws, rows: pd.DataFrame) -> Array:
        """[draw, row], for margins at any time. Between two visits it is interpolated linearly."""
        variance = self.part.residual_sd(draws)[:, self.group] ** 2
        arm, time = rows["_arm"].to_numpy(), rows["_time"].to_numpy()
        place = np.zeros(len(rows))
        if self.schedule:
            knots = np.column_stack([self.schedule.low, self.schedule.high]).ravel()
            place = np.interp(time, knots, np.arange(len(knots)) // 2)
        before, after = (variance[:, arm, end(place).astype(int)] for end in (np.floor, np.ceil))
        return before + place % 1 * (after - before)


@dataclass(repr=False)
class Residual(Term):
    """The covariance of a subject's residuals.

    This gives the mixed model for repeated measures (MMRM). It needs the family "gaussian" or
    "lognormal".

    Parameters
    ----------
    correlation : {"independent", "ar1", "toeplitz", "exponential", "unstructured"}
        "ar1" falls with the distance in visits, whatever their spacing, and "toeplitz" has any
        correlation at each such distance. "exponential" falls with the distance in time, and needs
        no planned visits. "unstructured" also gives each visit its own SD.
    sd_by : list of str, optional
        What the SD differs by: "arm", "visit" or both.
    correlation_by : list of str, optional
        ["arm"] gives each arm its own correlations, and its own SDs too.
    weights : str, optional
        A column of precision weights: a row's variance is divided by its weight.
    part : None
        It is refused, since those families have one part.

    Examples
    --------
    >>> sm.Residual("unstructured", correlation_by=["arm"])
    """

    section = "residual"
    correlation: Structure = "independent"
    sd_by: list[str] | None = None
    correlation_by: list[str] | None = None
    weights: str | None = None

    def check(self) -> None:
        if self.correlation_by and self.correlation == "independent":
            raise InputError(
                'correlation_by needs a correlation, such as "unstructured". For SDs alone, set '
                'sd_by = ["arm"].'
            )
        if self.weights == "":
            raise InputError("weights is empty. Name a column, or remove the setting.")

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        trial, layout = inputs.trial, inputs.trial.layout
        known = {"arm": "arm", "visit": "visit", layout.time: "visit", layout.arm or "arm": "arm"}
        for name in set(self.sd_by or []) - set(known):
            raise InputError(f"[residual]: SDs cannot differ by {name!r}. {suggest(name, known)}")
        for name in set(self.correlation_by or []) - {"arm", layout.arm}:
            raise InputError(f'[residual]: correlation_by can only be ["arm"], and not {name!r}.')
        if self.correlation_by and (layout.arm_varies or not layout.arm):
            raise InputError(
                "[residual]: correlation_by needs each subject to be in one arm, which takes arm "
                "in [data] and no arm_varies. Remove correlation_by."
            )
        if self.correlation == "exponential" and not trial.aliases(layout.time):
            raise InputError(
                '[residual]: correlation = "exponential" needs time as a number or a date. Set '
                'time to such a column, or use "ar1", which counts visits.'
            )
        by = {known[name] for name in [*(self.sd_by or []), *(self.correlation_by or [])]}
        by_visit = "visit" in by or self.correlation == "unstructured"
        if not (by or self.weights or self.correlation != "independent"):
            return []
        own = bool(self.correlation_by)
        return [Residuals(inputs, self.correlation, "arm" in by, by_visit, own, self.weights)]
