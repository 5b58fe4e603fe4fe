"""The Bayesian bootstrap of posterior modes, for a logistic quasi-likelihood.

Each replicate gives the subjects Dirichlet weights (Rubin 1981) and maximises the weighted
likelihood times the prior (Newton and Raftery 1994). The quasi-likelihood is that of Papke and
Wooldridge (1996).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

from stanmm.common.arrays import CHUNK_CELLS, Array, softplus
from stanmm.errors import SamplingError

MOST_STEPS = 200
TOLERANCE = 1e-9
LARGEST_JACKKNIFE = 2000


@dataclass
class Penalty:
    """Independent Student t priors on `rows @ beta`; infinite df means normal."""

    rows: Array
    df: Array
    mean: Array
    scale: Array

    def value(self, beta: Array) -> Array:
        square = ((beta @ self.rows.T - self.mean) / self.scale) ** 2
        df = np.minimum(self.df, 1e12)
        return ((df + 1) / 2 * np.log1p(square / df)).sum(axis=1)

    def bound(self, beta: Array) -> tuple[Array, Array]:
        """The gradient, and the curvature of the normal that lies above it and touches here."""
        gap = beta @ self.rows.T - self.mean
        df = np.minimum(self.df, 1e12)
        weight = (df + 1) / (df * self.scale**2 + gap**2)
        return (weight * gap) @ self.rows, (self.rows.T * weight[:, None]) @ self.rows


def modes(X: Array, successes: Array, totals: Array, penalty: Penalty, start: Array) -> Array:
    """Posterior modes for many sets of weighted counts, [replicate, row], by damped Newton."""
    count = X.shape[1]
    outer = (X[:, :, None] * X[:, None]).reshape(len(X), -1)
    beta = np.tile(start, (len(totals), 1))
    active = np.arange(len(beta))

    def loss(values: Array, which: Array) -> Array:
        eta = values @ X.T
        return (totals[which] * softplus(eta) - successes[which] * eta).sum(1) + penalty.value(
            values
        )

    current = loss(beta, active)
    for _ in range(MOST_STEPS):
        p = special.expit(beta[active] @ X.T)
        gradient, curvature = penalty.bound(beta[active])
        gradient += (totals[active] * p - successes[active]) @ X
        curvature += ((totals[active] * p * (1 - p)) @ outer).reshape(-1, count, count)
        step = np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        moving = (step * gradient).sum(axis=1) > TOLERANCE
        beta[active[~moving]] -= step[~moving]
        active, step = active[moving], step[moving]
        if not len(active):
            return beta
        trial = loss(beta[active] - step, active)
        for _ in range(40):
            worse = trial > current[active] + 1e-9
            if not worse.any():
                break
            step[worse] /= 2
            trial[worse] = loss(beta[active[worse]] - step[worse], active[worse])
        beta[active] -= step
        current[active] = trial
    raise SamplingError(
        "The bootstrap found no mode for some replicates, which suggests separation: a "
        "predictor that splits the 0s from the 1s. Give the coefficients a tighter prior."
    )


class Bootstrap:
    """Modes under weights on `units`. `on_rows` turns [replicate, unit] into [replicate, row]."""

    def __init__(
        self, X: Array, y: Array, penalty: Penalty, units: int, on_rows: Callable[[Array], Array]
    ) -> None:
        self.norms, self.units, self.on_rows = np.linalg.norm(X, axis=0), units, on_rows
        self.penalty = replace(penalty, rows=penalty.rows / self.norms)
        self.distinct, pattern = np.unique(X / self.norms, axis=0, return_inverse=True)
        self.totals, self.successes = (
            sparse.csr_array((v, (range(len(y)), pattern))) for v in (np.ones(len(y)), y)
        )
        self.batch = max(1, CHUNK_CELLS // max(units, len(y), X.shape[1] ** 2))
        self.centre = np.zeros(X.shape[1])
        self.centre = self._solve(np.ones((1, units)))[0]

    def _solve(self, weights: Array) -> Array:
        rows, start = self.on_rows(weights), self.centre * self.norms
        counts = rows @ self.successes, rows @ self.totals
        return modes(self.distinct, *counts, self.penalty, start) / self.norms

    def _batches(self, count: int) -> list[Array]:
        return np.split(np.arange(count), range(self.batch, count, self.batch))

    def draw(self, replicates: int, rng: np.random.Generator) -> Array:
        """Modes under Dirichlet weights of mean one."""
        weights = (rng.dirichlet(np.ones(self.units), len(b)) for b in self._batches(replicates))
        return np.vstack([self._solve(self.units * batch) for batch in weights])

    def corrected(self, draws: Array, df: float, rng: np.random.Generator) -> Array:
        """The bootstrap is too narrow in small samples. Give its draws the jackknife's
        covariance, and the tails of Student's t.
        """
        if self.units > LARGEST_JACKKNIFE or min(self.units, len(draws)) <= 2 * len(self.centre):
            gaps = draws - self.centre
        else:
            every = np.arange(self.units)
            left_out = np.vstack(
                [self._solve(1.0 * (b[:, None] != every)) for b in self._batches(self.units)]
            )
            whitening = np.linalg.cholesky(np.atleast_2d(np.cov(draws.T)))
            spread = np.linalg.solve(whitening, (left_out - self.centre).T)
            values, vectors = np.linalg.eigh(spread @ spread.T * (self.units - 1) / self.units)
            stretch = whitening @ vectors * np.sqrt(np.maximum(values, 1)) @ vectors.T
            gaps = (stretch @ np.linalg.solve(whitening, (draws - self.centre).T)).T
        return self.centre + gaps * np.sqrt(df / rng.chisquare(df, (len(draws), 1)))
