"""The Bayesian bootstrap of posterior modes, for a logistic quasi-likelihood."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stanmm.arrays import CHUNK_CELLS, Array
from stanmm.errors import SamplingError
from stanmm.families.base import softplus

MOST_STEPS = 200
TOLERANCE = 1e-9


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


def bootstrap(
    X: Array, y: Array, unit: Array, penalty: Penalty, replicates: int, rng: np.random.Generator
) -> Array:
    """Modes under Dirichlet weights, of mean one, on the units that the rows belong to."""
    from scipy import sparse

    norms = np.linalg.norm(X, axis=0)
    scaled = Penalty(penalty.rows / norms, penalty.df, penalty.mean, penalty.scale)
    distinct, pattern = np.unique(X / norms, axis=0, return_inverse=True)
    unit = np.unique(unit, return_inverse=True)[1]
    totals, successes = (sparse.csr_array((v, (pattern, unit))) for v in (np.ones(len(y)), y))
    units = totals.shape[1]

    def solve(weights: Array, start: Array) -> Array:
        return modes(distinct, (successes @ weights).T, (totals @ weights).T, scaled, start)

    centre = solve(np.ones((units, 1)), np.zeros(X.shape[1]))[0]
    size = max(1, CHUNK_CELLS // max(units, len(distinct), X.shape[1] ** 2))
    batches = [min(size, replicates - first) for first in range(0, replicates, size)]
    return (
        np.vstack([solve(units * rng.dirichlet(np.ones(units), n).T, centre) for n in batches])
        / norms
    )
