"""The pilot's estimate of a `[residual]` covariance, by Fisher scoring (Jennrich and Schluchter
1986). It differentiates the term's own covariance numerically, so it serves any structure.
"""

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.priors.pilot_estimates import CovarianceEstimates
from stanmm.terms.residual import Residuals

MOST_STEPS = 20
SMALLEST_GAIN = 0.05  # in the log posterior; the sampler needs the mode only to a part of an SD
LONGEST_STEP = 1.0  # in any log SD or transformed correlation
DIFFERENCE = 1e-4


class CovarianceFit:
    """`free` has the unconstrained parameters. Subjects are in one group if they have the same
    visits and the same covariance, and a group's matrices are zero at its missed visits.
    """

    def __init__(self, residuals: Residuals, sd: float) -> None:
        self.residuals, self.patterns = residuals, residuals.patterns
        keys = np.column_stack([residuals.stratum, self.patterns.of_subject])
        groups, self.group, self.counts = np.unique(
            keys, axis=0, return_inverse=True, return_counts=True
        )
        self.group, self.stratum = self.group.ravel(), groups[:, 0]
        seen = self.patterns.seen[groups[:, 1]]
        self.both_seen = seen[:, :, None] & seen[:, None]
        self.free = residuals.free_at(np.full(len(residuals.counts), sd), 0.0)
        self.information = np.eye(len(self.free))

    def _padded(self, free: Array) -> Array:
        """Each group's covariance, with the identity at its missed visits."""
        matrix = self.residuals.covariances(free[None])[0, self.stratum]
        return np.where(self.both_seen, matrix, np.eye(matrix.shape[-1]))

    def _inverse_roots(self, free: Array) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self._padded(free)))

    def _log_posterior(self, free: Array, squares: Array) -> float:
        try:
            inverse = self._inverse_roots(free)
        except np.linalg.LinAlgError:  # a correlation has rounded to 1
            return -np.inf
        volume = self.counts @ np.log(np.diagonal(inverse, axis1=1, axis2=2)).sum(axis=1)
        prior = self.residuals.log_prior(free[None])[0]
        return float(volume - (inverse @ squares * inverse).sum() / 2 + prior)

    def _slopes(self, squares: Array) -> tuple[Array, Array]:
        """The log posterior's gradient, and its expected curvature."""
        residuals, count = self.residuals, len(self.free)
        above, below = (self.free + sign * DIFFERENCE * np.eye(count) for sign in (1, -1))
        change = (residuals.covariances(above) - residuals.covariances(below)) / (2 * DIFFERENCE)
        up, down, at = map(residuals.log_prior, (above, below, self.free[None]))
        score = (up - down) / (2 * DIFFERENCE)
        # The 1 keeps the guessed SD of a parameter finite where the data say nothing of it.
        information = np.diag(1 + np.maximum(2 * at - up - down, 0) / DIFFERENCE**2)
        precision = np.linalg.inv(self._padded(self.free)) * self.both_seen
        for stratum in np.unique(self.stratum):
            own, slopes = self.stratum == stratum, change[:, stratum].reshape(count, -1)
            W, n, size = precision[own], self.counts[own], precision.shape[-1]
            score += slopes @ (W @ squares[own] @ W - n[:, None, None] * W).sum(axis=0).ravel() / 2
            flat = W.reshape(len(W), -1)
            pairs = (flat.T * n @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
            information += slopes @ pairs @ slopes.T / 2
        return score, information

    def update(self, columns: Array) -> None:
        """Climb to the mode, given [column, row] whose outer products add up to the residuals'
        expected ones.
        """
        grid = np.moveaxis(self.patterns.on_grid(columns), 0, -1)
        squares = np.zeros(self.both_seen.shape)
        np.add.at(squares, self.group, grid @ grid.swapaxes(1, 2))
        best = self._log_posterior(self.free, squares)
        for _ in range(MOST_STEPS):
            score, self.information = self._slopes(squares)
            step = np.linalg.lstsq(self.information, score, rcond=None)[0]
            step /= max(np.abs(step).max() / LONGEST_STEP, 1)
            while score @ step > SMALLEST_GAIN:
                if (value := self._log_posterior(self.free + step, squares)) > best:
                    self.free, best = self.free + step, value
                    break
                step /= 2
            else:
                return

    def whitening(self) -> sparse.csr_array:
        """The [row, row] matrix that makes the residuals independent, with an SD of 1."""
        patterns, rows = self.patterns, len(self.patterns.subject)
        weights = self._inverse_roots(self.free)[self.group[patterns.subject], patterns.visit]
        fellow = patterns.row[patterns.subject]
        row, visit = np.nonzero((fellow < rows) & (weights != 0))
        return sparse.csr_array((weights[row, visit], (row, fellow[row, visit])), (rows, rows))

    def estimates(self) -> CovarianceEstimates:
        """The spread is symmetric before its rows are scaled, so that each of the sampler's
        coordinates stays near one parameter. Warm-up can then mend a poor guess of its scale.
        """
        unit = np.diag(self.information) ** -0.5
        values, vectors = np.linalg.eigh(self.information * np.outer(unit, unit))
        root = vectors / np.sqrt(np.maximum(values, unit.min() ** 2)) @ vectors.T
        return CovarianceEstimates(self.free, unit[:, None] * root)
