"""Residuals whose SD differs by arm or visit, or that are correlated over a subject's visits."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError, listing, suggest
from stanmm.families import normal_part
from stanmm.priors.component import Dims
from stanmm.priors.pilot_estimates import CovarianceEstimates, Pilot
from stanmm.priors.scale import bartlett
from stanmm.terms.base import BoundTerm, Term, TermInputs
from stanmm.terms.visit_patterns import VisitPatterns

MOST_CORRELATED_VISITS = 30
# Beside subject effects, which the pilot fits as if the residuals were independent.
GUESSED_CORRELATION, GUESSED_SPREAD = 0.4, 0.25


class Residuals(BoundTerm):
    """The covariance of a subject's residuals is S R S, for a diagonal S of SDs.

    The part's `sigma` becomes a vector, and `group[arm, visit]` is an entry of it. Subjects of one
    `stratum` have the same covariance.

    A `free` vector holds the parameters without constraints: the log SDs, then the inverse tanh of
    each of the `correlations` parameters. Those are rho, or the partial correlations of
    Lewandowski, Kurowicka and Joe (2009). Where there are any, Stan samples that vector, whitened.
    """

    template = "terms/residual.stan"
    stem = label = "residual"
    equation = "y_i ~ MultiNormal(\u03b7_i, S_i R S_i)"

    def __init__(self, inputs: TermInputs, correlation: str, by_arm: bool, by_visit: bool) -> None:
        trial, part = inputs.trial, normal_part(inputs.parts)
        assert part is not None  # the other families refuse this term
        self.part = part
        self.trial, self.parts, self.kind, self.by_arm = trial, [part], correlation, by_arm
        self.correlated, self.by_visit = correlation != "independent", by_visit
        self.schedule = trial.schedule if self.correlated or by_visit else None
        named = {time: label for label, time in trial.visits.items()}
        self.visits = (
            [named.get(t, f"{t:g}") for t in self.schedule.times] if self.schedule else [""]
        )
        if self.correlated or by_visit:
            self._check_schedule()
        self.visit = self.visit_of(trial.frame)
        count = len(self.visits)
        self.correlations = {"independent": 0, "ar1": 1}.get(correlation, count * (count - 1) // 2)
        self.patterns = VisitPatterns(trial.subject, self.visit, len(trial.subjects), count)
        self.stratum = trial.arm * by_arm
        arms, visits = trial.arms if by_arm else [""], self.visits if by_visit else [""]
        labels = [", ".join(filter(None, (a, v))) or "all" for a in arms for v in visits]
        cells = np.arange(len(labels)).reshape(len(arms), -1)
        self.group = np.broadcast_to(cells, (len(trial.arms), len(self.visits)))
        self.row_group = self.group[trial.frame["_arm"], self.visit]
        self.counts = np.bincount(self.row_group, minlength=len(labels))
        self._check_data(labels)
        self.scale = part.set_residual_sds(labels)
        by = listing(["arm"] * by_arm + ["visit"] * by_visit)
        self.words = (
            f"residuals that are {'AR(1) by visit' if correlation == 'ar1' else correlation}"
        )
        self.words += f", with SDs by {by}" if by else ""

    def _check_schedule(self) -> None:
        if not 1 < len(self.visits) <= MOST_CORRELATED_VISITS:
            raise InputError(
                f"[residual] needs from 2 to {MOST_CORRELATED_VISITS} planned visits, and the "
                "times follow no such plan. Round them to the planned visits, or use [brownian]."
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
        together = self.patterns.seen.T @ self.patterns.seen
        if self.kind == "unstructured" and not together.all():
            one, other = np.argwhere(together == 0)[0]
            raise InputError(
                f'correlation = "unstructured" cannot be estimated: nobody has outcomes at both '
                f'{self.visits[one]} and {self.visits[other]}. Use "ar1".'
            )

    def check_identified(self, effects: int) -> None:
        """Refuse more variance parameters than the visits have variances and covariances."""
        count = len(self.visits)
        own = self.correlations + (count if self.by_visit else 1)
        if self.schedule and own + effects > count * (count + 1) / 2:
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

    def data(self) -> dict[str, Any]:
        return {
            "G": len(self.counts),
            "sd_group": self.row_group + 1,
            "sd_count": self.counts,
            "V": len(self.visits),
            "visit": self.visit + 1,
            "residual_size": len(self.counts) + self.correlations,
            **(self.patterns.data() if self.correlated else {}),
        }

    def free_at(self, sds: Array, correlation: float) -> Array:
        """With these SDs, and this correlation between neighbouring visits."""
        given = np.tril_indices(len(self.visits), -1)[1][: self.correlations]
        return np.append(np.log(sds), np.arctanh(correlation / (1 + given * correlation)))

    def constrained(self, free: Array) -> Draws:
        """Stan's variables, from [draw, parameter]."""
        count, own = len(self.visits), np.tanh(free[:, len(self.counts) :])
        draws = {self.scale.sd: np.exp(free[:, : len(self.counts)])}
        if self.kind != "unstructured":
            return draws | ({"residual_rho": own[:, 0]} if self.correlated else {})
        partial = np.tile(np.eye(count), (len(free), 1, 1))
        partial[:, *np.tril_indices(count, -1)] = own
        partial[..., 1:] *= np.sqrt(np.cumprod(1 - partial[..., :-1] ** 2, axis=2))
        return draws | {"residual_corr": partial}

    def log_prior(self, free: Array) -> Array:
        """Of [draw, parameter], up to a constant. Each correlation parameter is a scaled beta."""
        log_sd, own = np.split(free, [len(self.counts)], axis=1)
        given = np.tril_indices(len(self.visits), -1)[1]
        shape = (len(self.visits) - given) / 2 if self.kind == "unstructured" else 1
        of_correlations = -2 * shape * np.logaddexp(own, -own)
        return self.scale.log_density(np.exp(log_sd)).sum(axis=1) + of_correlations.sum(axis=1)

    def covariances(self, free: Array) -> Array:
        """[draw, stratum, visit, visit], from [draw, parameter]."""
        draws = self.constrained(free)
        sd = draws[self.scale.sd][:, self.group[: self.stratum.max() + 1]]
        return self.correlation(draws)[:, None] * sd[..., None] * sd[:, :, None]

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
        if self.kind == "unstructured":
            return {"residual_corr": ("visit", "visit_2")}
        return {"residual_rho": ()} if self.correlated else {}

    def coords(self) -> dict[str, list[str]]:
        return {"visit": self.visits, "visit_2": self.visits}

    def summaries(self, draws: Draws) -> dict[str, Array]:
        if self.kind != "unstructured":
            return {"rho[residual]": draws["residual_rho"]} if self.correlated else {}
        matrix = self.correlation(draws)
        return {
            f"cor[residual:{one},{other}]": matrix[:, i, j]
            for (i, one), (j, other) in combinations(enumerate(self.visits), 2)
        }

    def priors(self) -> dict[str, str]:
        by_kind = {"ar1": {"rho[residual]": "uniform(-1, 1)"}, "independent": {}}
        return by_kind.get(self.kind, {"cor[residual]": "lkj(1)"})

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        count = len(self.visits)
        lower = bartlett(count + 1.0 - np.arange(count), n, rng)
        factor = lower / np.linalg.norm(lower, axis=2, keepdims=True)
        drawn = {"residual_rho": rng.uniform(-1, 1, n), "residual_corr": factor}
        return {name: drawn[name] for name in self.outputs()}

    def correlation(self, draws: Draws) -> Array:
        """[draw, visit, visit]"""
        if self.kind == "unstructured":
            return draws["residual_corr"] @ draws["residual_corr"].swapaxes(1, 2)
        order = np.arange(len(self.visits))
        rho = (
            draws["residual_rho"]
            if self.correlated
            else np.zeros(len(self.part.residual_sd(draws)))
        )
        return rho[:, None, None] ** np.abs(order[:, None] - order)

    def covariance_at(self, draws: Draws, arm: int, times: Array) -> Array:
        """[draw, time, time]: the covariance of one subject's residuals at these distinct times.

        `arm` is the arm's number, and the subject effects' share is not included. Under weights
        it is that of rows with a weight of 1: divide entry (i, j) by sqrt(w_i w_j) for others.
        """
        visit = self.visit_of(pd.DataFrame({"_time": np.asarray(times, dtype=float)}))
        sd = self.part.residual_sd(draws)[:, self.group[arm, visit]]
        if not self.correlated:
            return sd[:, :, None] ** 2 * np.eye(len(visit))
        return sd[:, :, None] * self.correlation(draws)[:, visit][..., visit] * sd[:, None]

    def whitened(self, draws: Draws, values: Array) -> tuple[Array, Array]:
        """[..., draw, row] as independent unit noise, and each row's log SD given earlier rows."""
        sd = self.part.residual_sd(draws)[:, self.row_group]
        if not self.correlated:
            return values / sd, np.log(sd)
        fresh, variance = self.patterns.innovations(self.correlation(draws), values / sd)
        share = np.sqrt(variance)
        return fresh / share, np.log(sd * share)

    def log_density(self, draws: Draws, residual: Array) -> Array:
        """[draw, row], each given the subject's earlier rows."""
        unit, log_sd = self.whitened(draws, residual)
        return -(unit**2 + np.log(2 * np.pi)) / 2 - log_sd

    def predict(
        self,
        draws: Draws,
        rows: pd.DataFrame,
        fitted: Array | None,
        rng: np.random.Generator | None,
    ) -> Array:
        """[draw, row]: new residuals, or without `rng` their means.

        With the trial's `fitted` residuals, a known subject's missed visits are drawn given those.
        """
        visit, subject, n = (
            self.visit_of(rows),
            rows["_subject"].to_numpy(),
            len(self.part.residual_sd(draws)),
        )
        sd = self.part.residual_sd(draws)[:, self.group[rows["_arm"], visit]]
        if not self.correlated:
            return sd * (rng.normal(size=sd.shape) if rng else 0)
        codes, person = np.unique(subject, return_inverse=True)
        shape, matrix = (n, len(codes), len(self.visits)), self.correlation(draws)
        unit = rng.normal(size=shape) if rng else np.zeros(shape)
        unit = unit @ np.linalg.cholesky(matrix).swapaxes(1, 2)
        if fitted is not None:
            fitted = fitted / self.part.residual_sd(draws)[:, self.row_group]
            known = np.isin(codes, self.trial.subject)
            pattern = np.full(len(codes), -1)
            pattern[known] = self.patterns.of_subject[codes[known]]
            for one in np.unique(pattern[known]):
                who, visits = (
                    np.flatnonzero(pattern == one),
                    np.flatnonzero(self.patterns.seen[one]),
                )
                own = self.patterns.row[codes[who]][:, visits]
                slopes = np.linalg.solve(matrix[:, visits][..., visits], matrix[:, visits])
                slopes[..., visits] = 0
                unit[:, who] += (fitted[:, own] - unit[:, who][..., visits]) @ slopes
        return sd * unit[:, person, visit]


@dataclass(repr=False)
class Residual(Term):
    """The covariance of a subject's residuals over the planned visits.

    This gives the mixed model for repeated measures (MMRM). It needs the family "gaussian".

    Parameters
    ----------
    correlation : {"independent", "ar1", "unstructured"}
        "ar1" falls with the distance in visits, whatever their spacing. "unstructured" also gives
        each visit its own SD.
    sd_by : list of str, optional
        What the SD differs by: "arm", "visit" or both.
    part : None
        It is refused, since that family has one part.

    Examples
    --------
    >>> sm.Residual("unstructured", sd_by=["arm"])
    """

    section = "residual"
    correlation: Literal["independent", "ar1", "unstructured"] = "independent"
    sd_by: list[str] | None = None

    def bind(self, inputs: TermInputs, stem: str) -> list[BoundTerm]:
        layout = inputs.trial.layout
        known = {"arm": "arm", "visit": "visit", layout.time: "visit", layout.arm or "arm": "arm"}
        for name in set(self.sd_by or []) - set(known):
            raise InputError(f"[residual]: SDs cannot differ by {name!r}. {suggest(name, known)}")
        by = {known[name] for name in self.sd_by or []}
        by_visit = "visit" in by or self.correlation == "unstructured"
        if not (by or self.correlation != "independent"):
            return []
        return [Residuals(inputs, self.correlation, "arm" in by, by_visit)]
