"""Each subject's rows as a series in continuous time, and the algebra of exponential correlation.

Under that correlation a residual depends on the earlier ones only through the latest, so every
step here is linear in the rows, whatever their times.
"""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array


class TimeSeries:
    """Rows are sorted by subject and time. A row `follows` the `previous` one unless it is its
    subject's first, and `gap` is the time since then in units of `lag`, the median gap.

    `stratum` says which correlation each row has. `rho` is always [draw, stratum], at one lag.
    """

    def __init__(self, subject: Array, time: Array, stratum: Array, lag: float = 0.0) -> None:
        self.subject, self.time, self.stratum = subject, time, stratum
        self.previous = np.maximum(np.arange(len(subject)) - 1, 0)
        self.follows = np.diff(subject, prepend=-1) == 0
        gaps = time - time[self.previous]
        usual = np.median(gaps[self.follows]) if self.follows.any() else 1.0
        self.lag = lag or float(f"{usual:.3g}")
        self.gap = np.where(self.follows, gaps / self.lag, 1.0)

    def data(self) -> dict[str, Any]:
        return {
            "previous_row": self.previous + 1,
            "follows": 1.0 * self.follows,
            "time_gap": self.gap,
            "residual_time": (self.time - self.time.min()) / self.lag,
        }

    def slopes(self, rho: Array) -> Array:
        """[draw, row]: each row's correlation with the one before it."""
        return self.follows * rho[:, self.stratum] ** self.gap

    def innovations(self, rho: Array, values: Array) -> tuple[Array, Array]:
        """Each of the [..., draw, row] values less its regression on the subject's earlier ones,
        and the [draw, row] variance of that.
        """
        slopes = self.slopes(rho)
        return values - slopes * values[..., self.previous], 1 - slopes**2

    def _simulate(self, rho: Array, rng: np.random.Generator) -> Array:
        slopes, row = self.slopes(rho), np.arange(len(self.subject))
        unit = rng.normal(size=slopes.shape) * np.sqrt(1 - slopes**2)
        rank = row - np.searchsorted(self.subject, self.subject)
        for k in range(1, rank.max() + 1):
            rows = row[rank == k]
            before = rows - 1
            carried: Array = slopes[:, rows] * unit[:, before]
            unit[:, rows] += carried
        return unit

    def predict(
        self,
        rho: Array,
        subject: Array,
        stratum: Array,
        time: Array,
        fitted: Array | None,
        rng: np.random.Generator | None,
    ) -> tuple[Array, Array]:
        """Standardised residuals of any rows, or without `rng` their means, and their variances.

        A time without an outcome is conditioned on the subject's `fitted` residuals on either side.
        """
        known = np.flatnonzero(np.isin(self.subject, subject) & (fitted is not None))
        keys = np.column_stack([[*subject, *self.subject[known]], [*time, *self.time[known]]])
        points, first, place = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        asked, seen = np.split(place.ravel(), [len(subject)])
        who, when = points[:, 0], points[:, 1]
        both = TimeSeries(who, when, np.append(stratum, self.stratum[known])[first], self.lag)
        unit = both._simulate(rho, rng) if rng else np.zeros((len(rho), len(points)))
        if fitted is None or not len(known):
            return unit[:, asked], np.ones((len(rho), len(asked)))
        after, missed, sides = np.searchsorted(seen, asked), ~np.isin(asked, seen), []
        for side in (after - 1, after):
            near = np.clip(side, 0, len(seen) - 1)
            exists = missed & (near == side) & (who[seen[near]] == subject)
            apart: Array = when[seen[near]] - time
            lags: Array = np.abs(apart) / self.lag
            decay: Array = rho[:, stratum] ** lags
            correlation = exists * decay
            sides.append((correlation, fitted[:, known[near]] - unit[:, seen[near]]))
        (a, earlier), (b, later) = sides
        shift = (a * (1 - b**2) * earlier + b * (1 - a**2) * later) / (1 - (a * b) ** 2)
        return unit[:, asked] + shift, (1 - a**2) * (1 - b**2) / (1 - (a * b) ** 2)
