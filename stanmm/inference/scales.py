"""Metropolis steps on an SD or a covariance, given the normal variables that have it.

Each proposal is the posterior under Jeffreys' prior, so the true prior alone decides on it.
Arrays have the chains first.
"""

import numpy as np

from stanmm.common.arrays import Array
from stanmm.priors.scale import Scale, bartlett


def step_sd(
    scale: Scale, sd: Array, squares: Array, count: Array | int, rng: np.random.Generator
) -> Array:
    """Independent SDs, each from the sum of `count` squares."""
    offered = np.sqrt(squares / rng.chisquare(count, sd.shape))
    gain = scale.log_density(offered) - scale.log_density(sd)
    return np.where(gain > -rng.standard_exponential(sd.shape), offered, sd)


def over_jeffreys(scale: Scale, L: Array) -> Array:
    """The log of a covariance's prior density over Jeffreys', which no change of scale alters."""
    diagonal = np.diagonal(L, axis1=1, axis2=2)
    if not scale.correlated:
        return scale.log_density(diagonal).sum(axis=1)
    if scale.kind == "wishart":
        df, unit = scale.values
        return -df * np.log(diagonal).sum(axis=1) - (np.linalg.inv(L) ** 2).sum((1, 2)) / (2 * unit)
    sd, power = np.linalg.norm(L, axis=2), 2 * scale.lkj + L.shape[1] - 1
    return (scale.log_density(sd) + power * np.log(diagonal / sd)).sum(axis=1)


def step_cholesky(
    scale: Scale, L: Array, squares: Array, count: Array, rng: np.random.Generator
) -> Array:
    """The factor of a covariance, from the sum of outer products of [chain, 1] `count` draws."""
    q = L.shape[1]
    if not scale.correlated:
        sd, own = (np.diagonal(matrix, axis1=1, axis2=2) for matrix in (L, squares))
        return step_sd(scale, sd, own, count, rng)[..., None] * np.eye(q)
    # A lower Bartlett factor with its degrees of freedom reversed keeps the product triangular.
    lower = bartlett(count - np.arange(q)[::-1], len(L), rng)
    offered = np.linalg.cholesky(squares) @ np.linalg.inv(lower)
    gain = over_jeffreys(scale, offered) - over_jeffreys(scale, L)
    return np.where((gain > -rng.standard_exponential(len(L)))[:, None, None], offered, L)
