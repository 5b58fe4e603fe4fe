"""The pilot's estimate of a `[residual]` covariance, by Fisher scoring (Jennrich and Schluchter
1986). It differentiates the term's own covariance numerically, so it serves any structure.
"""

from abc import ABC, abstractmethod

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array
from stanmm.priors.pilot_estimates import CovarianceEstimates
from stanmm.terms.residual import Residuals

MOST_STEPS = 20
SMALLEST_GAIN = 0.05  # in the log posterior; the sampler needs the mode only to a part of an SD
LONGEST_STEP = 1.0  # in any log SD or transformed correlation
DIFFERENCE = 1e-4


class CovarianceFit(ABC):
    """`free` has the unconstrained parameters. Subclasses see each row at a weight of 1."""

    def __init__(self, residuals: Residuals) -> None:
        self.residuals, self.root_weight = residuals, np.sqrt(residuals.row_weight)
        self.free = residuals.free_at(residuals.scale.typical, 0.0)
        self.information = np.eye(len(self.free))

    @abstractmethod
    def _squares(self, columns: Array) -> Array:
        """The sums of squares and products that the likelihood needs."""

    @abstractmethod
    def _log_likelihood(self, free: Array, squares: Array) -> float: ...

    @abstractmethod
    def _likelihood_slopes(self, above: Array, below: Array, squares: Array) -> tuple[Array, Array]:
        """The gradient and expected curvature, from points on either side in each parameter."""

    @abstractmethod
    def _whitening(self) -> sparse.csr_array: ...

    def _log_posterior(self, free: Array, squares: Array) -> float:
        return self._log_likelihood(free, squares) + float(self.residuals.log_prior(free[None])[0])

    def _slopes(self, squares: Array) -> tuple[Array, Array]:
        """The log posterior's gradient, and its expected curvature."""
        above, below = (self.free + sign * DIFFERENCE * np.eye(len(self.free)) for sign in (1, -1))
        up, down, at = map(self.residuals.log_prior, (above, below, self.free[None]))
        score, information = self._likelihood_slopes(above, below, squares)
        # The 1 keeps the guessed SD of a parameter finite where the data say nothing of it.
        of_prior = np.diag(1 + np.maximum(2 * at - up - down, 0) / DIFFERENCE**2)
        return score + (up - down) / (2 * DIFFERENCE), information + of_prior

    def update(self, columns: Array) -> None:
        """Climb to the mode, given [column, row] whose outer products add up to the residuals'
        expected ones.
        """
        squares = self._squares(columns * self.root_weight)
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
        return sparse.csr_array(self._whitening() * self.root_weight)

    def estimates(self) -> CovarianceEstimates:
        """The spread is symmetric before its rows are scaled, so that each of the sampler's
        coordinates stays near one parameter. Warm-up can then mend a poor guess of its scale.
        """
        unit = np.diag(self.information) ** -0.5
        values, vectors = np.linalg.eigh(self.information * np.outer(unit, unit))
        root = vectors / np.sqrt(np.maximum(values, unit.min() ** 2)) @ vectors.T
        return CovarianceEstimates(self.free, unit[:, None] * root)


class _OnVisits(CovarianceFit):
    """Subjects are in one group if they have the same visits and the same covariance, and a group's
    matrices are zero at its missed visits.
    """

    def __init__(self, residuals: Residuals) -> None:
        super().__init__(residuals)
        self.patterns = residuals.patterns
        keys = np.column_stack([residuals.trial.arm * residuals.by_arm, self.patterns.of_subject])
        groups, self.group, self.counts = np.unique(
            keys, axis=0, return_inverse=True, return_counts=True
        )
        self.group, self.stratum = self.group.ravel(), groups[:, 0]
        seen = self.patterns.seen[groups[:, 1]]
        self.both_seen = seen[:, :, None] & seen[:, None]

    def _padded(self, free: Array) -> Array:
        """Each group's covariance, with the identity at its missed visits."""
        matrix = self.residuals.covariances(free[None])[0, self.stratum]
        return np.where(self.both_seen, matrix, np.eye(matrix.shape[-1]))

    def _inverse_roots(self, free: Array) -> Array:
        return np.linalg.inv(np.linalg.cholesky(self._padded(free)))

    def _squares(self, columns: Array) -> Array:
        grid = np.moveaxis(self.patterns.on_grid(columns), 0, -1)
        squares = np.zeros(self.both_seen.shape)
        np.add.at(squares, self.group, grid @ grid.swapaxes(1, 2))
        return squares

    def _log_likelihood(self, free: Array, squares: Array) -> float:
        try:
            inverse = self._inverse_roots(free)
        except np.linalg.LinAlgError:  # a correlation has rounded to 1
            return -np.inf
        volume = self.counts @ np.log(np.diagonal(inverse, axis1=1, axis2=2)).sum(axis=1)
        return float(volume - (inverse @ squares * inverse).sum() / 2)

    def _likelihood_slopes(self, above: Array, below: Array, squares: Array) -> tuple[Array, Array]:
        residuals, count = self.residuals, len(self.free)
        change = (residuals.covariances(above) - residuals.covariances(below)) / (2 * DIFFERENCE)
        score, information = np.zeros(count), np.zeros((count, count))
        precision = np.linalg.inv(self._padded(self.free)) * self.both_seen
        for stratum in np.unique(self.stratum):
            own, slopes = self.stratum == stratum, change[:, stratum].reshape(count, -1)
            W, n, size = precision[own], self.counts[own], precision.shape[-1]
            score += slopes @ (W @ squares[own] @ W - n[:, None, None] * W).sum(axis=0).ravel() / 2
            flat = W.reshape(len(W), -1)
            pairs = (flat.T * n @ flat).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
            information += slopes @ pairs @ slopes.T / 2
        return score, information

    def _whitening(self) -> sparse.csr_array:
        patterns, rows = self.patterns, len(self.patterns.subject)
        weights = self._inverse_roots(self.free)[self.group[patterns.subject], patterns.visit]
        fellow = patterns.row[patterns.subject]
        row, visit = np.nonzero((fellow < rows) & (weights != 0))
        return sparse.csr_array((weights[row, visit], (row, fellow[row, visit])), (rows, rows))


class _InSeries(CovarianceFit):
    """Each residual is a regression on the one before it, with a slope of 0 if independent."""

    def _squares(self, columns: Array) -> Array:
        earlier = columns[:, self.residuals.series.previous]
        return np.array([x.sum(axis=0) for x in (columns**2, columns * earlier, earlier**2)])

    def _log_likelihood(self, free: Array, squares: Array) -> float:
        (slope,), (variance,), _ = self.residuals.regressions(free[None])
        if not variance.all():  # the correlation has rounded to 1
            return -np.inf
        left = squares[0] - 2 * slope * squares[1] + slope**2 * squares[2]
        return float(-(np.log(variance) + left / variance).sum() / 2)

    def _likelihood_slopes(self, above: Array, below: Array, squares: Array) -> tuple[Array, Array]:
        (slope,), (variance,), (earlier,) = self.residuals.regressions(self.free[None])
        up, down = map(self.residuals.regressions, (above, below))
        of_slope = (up[0] - down[0]) / (2 * DIFFERENCE)
        of_log_variance = np.log(up[1] / down[1]) / (2 * DIFFERENCE)
        left = squares[0] - 2 * slope * squares[1] + slope**2 * squares[2]
        score = of_slope @ ((squares[1] - slope * squares[2]) / variance)
        score += of_log_variance @ (left / variance - 1) / 2
        information = of_slope * (earlier / variance) @ of_slope.T
        return score, information + of_log_variance @ of_log_variance.T / 2

    def _whitening(self) -> sparse.csr_array:
        (slope,), (variance,), _ = self.residuals.regressions(self.free[None])
        diagonals = [variance**-0.5, (-slope * variance**-0.5)[1:]]
        return sparse.diags_array(diagonals, offsets=[0, -1], format="csr")


def covariance_fit(residuals: Residuals) -> CovarianceFit:
    return _OnVisits(residuals) if residuals.form.on_visits else _InSeries(residuals)
