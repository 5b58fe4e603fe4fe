"""A smooth curve of the chance of success, through simulated trials of several sizes.

A trial succeeds if its `bound` is above zero. Counting those wastes most of what the fits say, so
two regressions are used. The first gives the usual posterior SD at each size. The second is

    bound / SD = a + b * gain / SD + c * luck + residual,

where `gain` is the true effect's distance from the threshold and `luck` is standard normal. Neither
assumes that the posterior is calibrated, and the residuals keep their own distribution.
"""

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array

MOST_GAINS = 100  # quantiles that stand for the posterior of the effect
LEAST_NORMAL = 0.5  # of the residuals' SD is taken as normal, to smooth their tails
WIDE = 3.0  # sizes that span this ratio can show a bend in the SD


def _least_squares(columns: Array, values: Array) -> Array:
    return np.linalg.lstsq(columns, values, rcond=None)[0]


class PowerCurve:
    """`fits` has the columns subjects, sd, gain, luck and bound."""

    def __init__(self, fits: pd.DataFrame) -> None:
        sizes = fits["subjects"].to_numpy(float)
        self.unit = np.exp(np.log(sizes).mean())
        self.terms = min(len(set(sizes)), 3 if sizes.max() >= WIDE * sizes.min() else 2)
        self.of_sd = _least_squares(self._in_size(sizes), np.log(fits["sd"].to_numpy()))
        sd = self.sd(sizes)
        signal, z = fits["gain"].to_numpy() / sd, fits["bound"].to_numpy() / sd
        self.usual = signal.mean()
        columns = np.column_stack([np.ones(len(z)), signal - self.usual, fits["luck"]])
        self.level, self.slope, of_luck = found = _least_squares(columns, z)
        residuals = (z - columns @ found) * np.sqrt(len(z) / max(len(z) - 3, 1))
        variance = max(residuals.var(), 1e-12)
        moved = max(LEAST_NORMAL**2 * variance - of_luck**2, 0)
        self.normal_sd = np.sqrt(of_luck**2 + moved)
        self.residuals = residuals * np.sqrt(1 - moved / variance)

    def _in_size(self, sizes: Array) -> Array:
        """The last column lets the SD level off, as it does when the groups are fixed."""
        relative = np.asarray(sizes) / self.unit
        return np.column_stack([relative**0, np.log(relative), 1 / relative])[:, : self.terms]

    def sd(self, sizes: Array) -> Array:
        return np.exp(self._in_size(sizes) @ self.of_sd)

    def __call__(self, sizes: Array, gains: Array) -> Array:
        """The chance of success at each size, averaged over these equally likely gains."""
        if len(gains) > MOST_GAINS:
            gains = np.quantile(gains, (np.arange(MOST_GAINS) + 0.5) / MOST_GAINS)
        centre = self.level + self.slope * (gains / self.sd(sizes)[:, None] - self.usual)
        grid = np.linspace(-1, 1, 161) * (5 * self.normal_sd + np.abs(self.residuals).max())
        grid = centre.ravel() if centre.size < len(grid) else grid
        chance = special.ndtr((np.sort(grid)[:, None] + self.residuals) / self.normal_sd)
        return np.interp(centre, np.sort(grid), chance.mean(axis=1)).mean(axis=1)


def resampled_curves(
    fits: pd.DataFrame, sizes: Array, gains: Array, count: int, rng: np.random.Generator
) -> Array:
    """[resample, size]: the curve under the bootstrap of the fits at each size, and the gains."""
    strata = list(fits.groupby("subjects").indices.values())

    def once() -> Array:
        rows = np.concatenate([rng.choice(own, len(own)) for own in strata])
        return PowerCurve(fits.iloc[rows])(sizes, rng.choice(gains, len(gains)))

    return np.array([once() for _ in range(count)])


def first_reaching(sizes: Array, chances: Array, target: float) -> float:
    """The size from which the curve is at the target. It is 0 or infinite beyond these sizes."""
    if not (reached := chances >= target).any():
        return np.inf
    if (at := int(reached.argmax())) == 0:
        return 0.0
    return float(np.interp(target, chances[at - 1 : at + 1], sizes[at - 1 : at + 1]))
