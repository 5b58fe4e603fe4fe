"""Statistics of the outcomes, beside the same statistics of outcomes simulated from the fit.

These are posterior predictive checks (Gelman, Meng and Stern 1996). A replicate has the trial's own
visits, covariates, sessions and clinics. It has either new subjects, or the fitted ones with their
own effects. New subjects test more of the model. Fitted ones are not misled when those who do badly
drop out, since each replicate then loses the same people.
"""

import functools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from stanmm.common.arrays import Array, Draws
from stanmm.direct.clustering import Clustering
from stanmm.model.design import Design
from stanmm.posterior.checks import binned
from stanmm.posterior.predict import Predictor, thinned
from stanmm.terms.columns import TOLERANCE, normalised

MOST_REPLICATES, FEWEST_REPLICATES = 400, 30
SELECTIVE = 1.5  # in standard errors: a low bar, since missing it would give a false alarm
MOST_CELLS = 2_000_000  # a large trial gets fewer replicates, to keep them within this many values


@dataclass(frozen=True)
class Discrepancy:
    """A statistic in the data, its typical value in the replicates, and their gap in SDs."""

    observed: float
    expected: float
    score: float

    @classmethod
    def of(cls, values: Array, least_sd: float = 0.0) -> Discrepancy:
        """From the data's value followed by the replicates'.

        `least_sd` is the statistic's error as the data show it. It keeps a shape that the model
        lacks, such as skewness, from passing for the fault that is looked for.
        """
        lower, middle, upper = np.quantile(values[1:], [0.05, 0.5, 0.95])
        sd = max((upper - lower) / 3.29, least_sd, 1e-9)
        return cls(float(values[0]), float(middle), float((values[0] - middle) / sd))

    @property
    def gap(self) -> float:
        return self.observed - self.expected


class Replicates:
    """`new` and `fitted` are [1 + replicate, row]: the data come first, then the replicates.

    `visit` numbers each row's planned visit or, without a plan, its bin of time.
    """

    def __init__(self, design: Design, draws: Draws, clustering: Clustering) -> None:
        self.design, self.trial, self.clustering = design, design.trial, clustering
        trial = self.trial
        count = int(np.clip(MOST_CELLS // len(trial.y), FEWEST_REPLICATES, MOST_REPLICATES))
        self.draws = thinned(draws, count)
        self.arm, self.trials = (trial.frame[name].to_numpy() for name in ("_arm", "_trials"))
        self.time = binned(trial.frame["_time"]).to_numpy()
        if trial.schedule:
            self.time = trial.schedule.times[trial.schedule.visit_of(trial.time)]
        self.visit = np.unique(self.time, return_inverse=True)[1]

    def _simulated(self, draws: Draws) -> Array:
        predictor = Predictor(self.design, self.trial.frame, np.random.default_rng(0))
        values = self.trial.recorded(predictor(draws))
        return np.vstack([self.trial.y, np.clip(values, -1e100, 1e100)])

    @functools.cached_property
    def new(self) -> Array:
        own = ("subject_effect", "path")
        return self._simulated({name: v for name, v in self.draws.items() if name not in own})

    @property
    def follows_subjects(self) -> bool:
        """Whether the model gives subjects effects or paths of their own."""
        return bool(self.design.effects or self.design.paths)

    @functools.cached_property
    def fitted(self) -> Array:
        return self._simulated(self.draws) if self.follows_subjects else self.new

    @functools.cached_property
    def selective(self) -> bool:
        """Whether those who stay longest differ from the rest in their first outcomes."""
        trial = self.trial
        sizes, left = np.diff(trial.starts), self.residuals(trial.y / np.sqrt(self.trials))
        first, arm = trial.starts[:-1][sizes > 0], trial.arm[sizes > 0]
        table = pd.DataFrame({"first": left[first], "rows": sizes[sizes > 0]}).rank()
        centred = table - table.groupby(arm).transform("mean")
        products = (centred["first"] * centred["rows"]).to_numpy()
        sums, variances = np.bincount(arm, products), np.bincount(arm, products**2)
        return not trial.cross_sectional and bool((sums**2 > SELECTIVE**2 * variances).any())

    @functools.cached_property
    def _formula_basis(self) -> Array:
        return np.asarray(linalg.orth(normalised(self.columns), TOLERANCE))

    def beyond_formula(self, weights: Array) -> Discrepancy:
        """A weighted sum of the outcomes, less what least squares on the formula gives for it.

        What the formula fits cancels, and its noise with it, so a misfit shows more clearly.
        """
        left = weights - self._formula_basis @ (self._formula_basis.T @ weights)
        if np.linalg.norm(left) < 1e-6 * np.linalg.norm(weights):
            return Discrepancy(0.0, 0.0, 0.0)
        rates = (self.fitted if self.selective else self.new) / self.trials
        error = self.error(left * self.residuals(rates[0]))
        return Discrepancy.of(rates @ left, error)

    @functools.cached_property
    def columns(self) -> Array:
        """The formula's columns, of every part."""
        return np.hstack([fixed.matrix.values for fixed in self.design.fixed])

    @functools.cached_property
    def _basis(self) -> Array:
        cells = pd.get_dummies(self.visit * len(self.trial.arms) + self.arm).to_numpy(float)
        columns = np.hstack([cells, self.columns]) * np.sqrt(self.trials)[:, None]
        return np.asarray(linalg.orth(normalised(columns), TOLERANCE))

    def residuals(self, values: Array) -> Array:
        """What least squares on the arms, visits and covariates leaves of [replicate, row].

        A row's values should be in proportion to the root of its trials or exposure.
        """
        return values - values @ self._basis @ self._basis.T

    def stabilised(self, y: Array) -> Array:
        """On a scale where the spread depends little on the mean, and has no long tail."""
        parts, seen = self.design.parts, self.trial.y
        if any(part.logged for part in parts):
            return np.log(y + (0 if seen.min() > 0 else np.median(seen[seen > 0])))
        if any(part.counted for part in parts):
            return np.sqrt(y)
        return y / np.sqrt(self.trials)

    @functools.cached_property
    def squares(self) -> Array:
        """Squared residuals of new subjects."""
        return self.residuals(self.stabilised(self.new)) ** 2

    def log_sd(self, squares: Array, rows: Array, over: Array | None = None) -> Discrepancy:
        """The log SD of some rows, or the log of its ratio to that of the rows `over`."""
        logged, influence = 0.0, np.zeros(len(rows))
        for sign, chosen in ((1, rows), (-1, over)):
            if chosen is not None:
                variance = np.maximum(squares[:, chosen].mean(axis=1), 1e-300)
                logged = logged + sign * np.log(variance) / 2
                influence += sign * chosen * (squares[0] / variance[0] - 1) / chosen.sum() / 2
        return Discrepancy.of(np.asarray(logged), self.error(influence))

    def error(self, influence: Array) -> float:
        """The standard error of a statistic from each row's influence on it, by subject."""
        return float(np.linalg.norm(self.trial.by_subject(influence)))

    @functools.cached_property
    def spread(self) -> Discrepancy:
        """The log SD of the outcomes around their means."""
        return self.log_sd(self.squares, np.ones(len(self.arm), dtype=bool))

    @functools.cached_property
    def spread_within_subjects(self) -> Discrepancy | None:
        """The same around each subject's own mean. Subject effects can hide overdispersion from
        the whole spread, but not from this.
        """
        sizes = np.diff(self.trial.starts)[self.trial.subject]
        has_own_sd = any(part.integrable for part in self.design.parts)
        if has_own_sd or not self.follows_subjects or sizes.max() == 1:
            return None
        left = self.residuals(self.stabilised(self.fitted))
        left = left - self.trial.by_subject(left)[:, self.trial.subject] / sizes
        return self.log_sd(left**2, sizes > 1)

    @functools.cached_property
    def spread_by_arm(self) -> dict[str, Discrepancy]:
        """The log of each arm's SD over the reference arm's, after any first visit."""
        later = self.visit >= min(1, self.visit.max())
        rows = [later & (self.arm == code) for code in range(len(self.trial.arms))]
        return {
            arm: self.log_sd(self.squares, own, rows[0])
            for arm, own in zip(self.trial.arms[1:], rows[1:], strict=True)
            if min(own.sum(), rows[0].sum()) > 2
        }

    @functools.cached_property
    def spread_over_time(self) -> Discrepancy | None:
        """The log of the SD at the last visit over that at the first."""
        first, last = self.visit == 0, self.visit == self.visit.max()
        enough = self.visit.max() and min(first.sum(), last.sum()) > 2
        return self.log_sd(self.squares, last, first) if enough else None

    def _zero(self, y: Array) -> Array:
        """Which values would be recorded as zero, where a continuous model can fall below it."""
        return y < 0.5 if (self.trial.y % 1 == 0).all() else y <= 0

    @functools.cached_property
    def zeros(self) -> dict[str, Discrepancy]:
        """The share of zeros among each arm's outcomes, and of subjects who have only zeros."""
        if self.trial.y.min() != 0:
            return {}
        found, zero = {}, self._zero(self.fitted)
        for code, arm in enumerate(self.trial.arms):
            own = self.arm == code
            share = zero[:, own].mean(axis=1)
            error = self.error(own * (zero[0] - np.mean(zero[1:], axis=0)) / own.sum())
            found[f"of the outcomes in {arm} are zero"] = Discrepancy.of(share, error)
        sizes = np.diff(self.trial.starts)
        if sizes.max() > 1:
            always = (self.trial.by_subject(1.0 * self._zero(self.new)) == sizes)[:, sizes > 0]
            error = always[0].std() / np.sqrt(always.shape[1])
            found["of the subjects have only zeros"] = Discrepancy.of(always.mean(axis=1), error)
        return found
