"""Fills the gaps in one column of a table from the others, by EM for a multivariate normal."""

import numpy as np

from stanmm.common.arrays import Array

RIDGE = 0.1  # in rows; it keeps the covariance of a small arm invertible
MOST_STEPS, TOLERANCE = 2000, 1e-8


class EMImputation:
    """`values` is the first column of [row, column], with each NaN replaced by its expectation.

    The parameter is the matrix of second moments of the standardised columns and a constant.
    """

    def __init__(self, table: Array) -> None:
        centre, spread = np.nanmean(table, axis=0), np.nanstd(table, axis=0)
        spread[spread == 0] = 1
        z = np.column_stack([(table - centre) / spread, np.ones(len(table))])
        self.z, self.unit, eye = np.nan_to_num(z), spread[0], np.eye(z.shape[1])
        seen, self.pattern = np.unique(~np.isnan(z), axis=0, return_inverse=True)
        both = seen[:, :, None] & seen[:, None]
        self.counts = np.bincount(self.pattern)[:, None, None]
        self.products = np.array(
            [(own := self.z[self.pattern == p]).T @ own for p in range(len(seen))]
        )
        moments, ridge = eye, RIDGE * np.diag(np.append(np.ones(table.shape[1]), 0))
        for _ in range(MOST_STEPS):
            # For each pattern, `carry` takes what was seen to the whole row's expectation.
            self.inverse = np.linalg.inv(np.where(both, moments, eye)) * both
            self.carry = moments @ self.inverse
            self.rest = eye - self.carry
            self.left = self.rest @ moments @ self.rest.mT
            summed = self.carry @ self.products @ self.carry.mT + self.counts * self.left
            before, moments = moments, (summed.sum(axis=0) + ridge) / len(z)
            if np.abs(moments - before).max() < TOLERANCE:
                break
        self.filled = np.zeros(z.shape)
        for p, carry in enumerate(self.carry):
            self.filled[self.pattern == p] = self.z[self.pattern == p] @ carry.T
        self.values = centre[0] + spread[0] * self.filled[:, 0]
        seen_first = np.count_nonzero(~np.isnan(z[:, 0]))
        self.small_sample = np.sqrt(seen_first / max(seen_first - table.shape[1] + 1, 1))

    def influence(self, weights: Array) -> Array:
        """Each row's influence on `weights @ values`, through the estimated moments."""
        count, pulled = len(self.z), np.zeros(self.carry.shape[:2])
        np.add.at(pulled, self.pattern, self.unit * weights[:, None] * self.z)
        direct = (self.rest[:, 0, :, None] * pulled[:, None] @ self.inverse).sum(axis=0)
        slope = direct = (direct + direct.T) / 2
        onward = self.carry @ self.products @ self.inverse
        for _ in range(MOST_STEPS):  # the slope on the moments, through all later steps of EM
            step = (self.rest.mT @ slope @ (2 * onward + self.counts * self.rest)).sum(axis=0)
            before, slope = slope, direct + (step + step.T) / (2 * count)
            if np.abs(slope - before).max() <= TOLERANCE * np.abs(slope).max():
                break
        own = (self.filled @ slope * self.filled).sum(axis=1)
        own += (slope * self.left).sum(axis=(1, 2))[self.pattern]
        return self.small_sample * (own - own.mean()) / count
