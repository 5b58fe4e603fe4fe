"""Which planned visits each subject has, and the algebra of correlations over those visits."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array


class VisitPatterns:
    """`seen` has a row for each pattern of visits with an outcome, and `of_subject` is each
    subject's. `row` is [subject, visit], and points one past the last row where there is none.

    Subjects of one `stratum` have the same correlation matrix, and each pattern has one stratum.
    Nothing here depends on the form of the matrices, which are [draw, stratum, visit, visit].
    """

    def __init__(self, subject: Array, visit: Array, stratum: Array, visits: int) -> None:
        self.subject, self.visit, self.stratum = subject, visit, stratum
        self.row = np.full((len(stratum), visits), len(subject))
        self.row[subject, visit] = np.arange(len(subject))
        keys = np.column_stack([stratum, self.row < len(subject)])
        keys, pattern = np.unique(keys, axis=0, return_inverse=True)
        self.pattern_stratum, self.seen = keys[:, 0], keys[:, 1:] > 0
        self.of_subject = pattern.ravel()

    def on_grid(self, values: Array) -> Array:
        """[..., row] as [..., subject, visit], with zeros for the missed visits."""
        return np.concatenate([values, np.zeros((*values.shape[:-1], 1))], axis=-1)[..., self.row]

    def data(self) -> dict[str, Any]:
        """Indices for Stan. A gap is a missed visit that comes before a subject's last one.

        Stan lays the strata's visits side by side, so that each stratum's start at its `offset`.
        """
        visits = self.row.shape[1]
        offset, width = self.pattern_stratum[:, None] * visits, (self.stratum.max() + 1) * visits
        order = np.arange(visits)
        last = (self.seen * (order + 1)).max(axis=1)
        reached = order < last[:, None]
        missed = reached & ~self.seen
        most = max(missed.sum(axis=1).max(), 1)
        gap = np.argsort(~missed, axis=1, kind="stable")[:, :most]
        real = np.take_along_axis(missed, gap, axis=1)
        one, other = np.tril_indices(most)
        entry = ((offset + last[:, None] - 1) * visits + gap[:, one]) * visits + gap[:, other]
        entry = np.where(real[:, one], entry, width * visits**2 + (one == other))
        # Stan gets at least one subject with gaps, so that one program serves all data.
        chosen = missed.any(axis=1)[self.of_subject]
        chosen[0] |= not chosen.any()
        pattern, count = self.of_subject[chosen], chosen.sum()
        cell = (offset + gap)[pattern] * count + np.arange(count)[:, None]
        wide = np.full((len(self.row), width), len(self.subject))
        np.put_along_axis(wide, offset[self.of_subject] + order, self.row, axis=1)
        return {
            "visit_patterns": len(self.seen),
            "pattern_count": np.bincount(self.of_subject),
            "grid_row": wide.T.ravel() + 1,
            "reached": 1.0 * reached[self.of_subject],
            "gaps": most,
            "gap_entry": entry.T.ravel() + 1,
            "J_gaps": count,
            "gap_subject": np.flatnonzero(chosen) + 1,
            "gap_place": np.where(chosen, np.cumsum(chosen), count + 1),
            "gap_pattern": pattern + 1,
            "gap_cell": np.where(real[pattern], cell, count * width).T.ravel() + 1,
            # Only an edited copy of an earlier release's program declares these three.
            "visit_seen": 1.0 * self.seen,
            "row_cell": self.of_subject[self.subject] * visits + self.visit + 1,
            "fellow_row": self.row[self.subject].T.ravel() + 1,
        }

    def innovations(self, correlation: Array, values: Array) -> tuple[Array, Array]:
        """Each of the [..., draw, row] values less its regression on the subject's earlier ones,
        and the [draw, row] variance of that.

        The visits are conditioned on in turn. Subjects with the same visits so far, a `history`,
        have the same covariance of the later ones, which is `left`.
        """
        later = np.ascontiguousarray(np.moveaxis(self.on_grid(values), -1, 0))
        variance = np.empty((len(later), len(correlation), len(self.row)))
        left, history = correlation.transpose(2, 3, 0, 1), self.stratum
        for v, seen in enumerate(self.seen.T):
            branches, history = np.unique(2 * history + seen[self.of_subject], return_inverse=True)
            left = left[..., branches // 2]
            variance[v] = left[0, 0].take(history, axis=-1)
            slopes = left[1:, 0] / left[0, 0] * (branches % 2)
            for ahead, slope in enumerate(slopes, v + 1):
                later[ahead] -= slope.take(history, axis=-1) * later[v]
            left = left[1:, 1:] - slopes[:, None] * left[0, 1:]
        cell = self.visit * len(self.row) + self.subject

        def on_rows(grid: Array) -> Array:
            return np.moveaxis(grid, 0, -2).reshape(*grid.shape[1:-1], -1).take(cell, axis=-1)

        return on_rows(later), on_rows(variance)

    def predict(
        self,
        correlation: Array,
        subject: Array,
        stratum: Array,
        visit: Array,
        fitted: Array | None,
        rng: np.random.Generator | None,
    ) -> tuple[Array, Array]:
        """Standardised residuals of any rows, or without `rng` their means, and their variances.

        A known subject's missed visits are conditioned on their `fitted` residuals.
        """
        codes, first, person = np.unique(subject, return_index=True, return_inverse=True)
        shape, stratum = (len(correlation), len(codes), self.row.shape[1]), stratum[first]
        unit, variance = rng.normal(size=shape) if rng else np.zeros(shape), np.ones(shape)
        known, pattern = np.isin(codes, self.subject), np.full(len(codes), -1)
        pattern[known] = self.of_subject[codes[known]]
        for one in np.unique(stratum):
            matrix, own = correlation[:, one], stratum == one
            unit[:, own] = unit[:, own] @ np.linalg.cholesky(matrix).swapaxes(1, 2)
            if fitted is None:
                continue
            for had in np.unique(pattern[known & own]):
                who, visits = np.flatnonzero(own & (pattern == had)), np.flatnonzero(self.seen[had])
                slopes = np.linalg.solve(matrix[:, visits][..., visits], matrix[:, visits])
                slopes[..., visits] = 0
                rows = self.row[codes[who]][:, visits]
                unit[:, who] += (fitted[:, rows] - unit[:, who][..., visits]) @ slopes
                variance[:, who] -= (slopes * matrix[:, visits]).sum(axis=1, keepdims=True)
        return unit[:, person, visit], variance[:, person, visit]
