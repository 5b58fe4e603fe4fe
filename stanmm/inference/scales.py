"""Metropolis steps on an SD or a covariance, given the normal variables that have it.

Each proposal is the posterior under Jeffreys' prior, so the true prior alone decides on it.
Arrays have the chains first.
"""

import numpy as np

from stanmm.common import tuning_constants as constants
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
    """The factor of a covariance, from the sum of outer products of [chain, 1] `count` draws.

    With few draws, most proposals have correlations that the prior rejects. So several are made,
    and one of them or the present factor is chosen in proportion to its prior over Jeffreys'. That
    is a Gibbs step on which of them is the true one, so it is exact and reversible.
    """
    q = L.shape[1]
    if not scale.correlated:
        sd, own = (np.diagonal(matrix, axis1=1, axis2=2) for matrix in (L, squares))
        return step_sd(scale, sd, own, count, rng)[..., None] * np.eye(q)
    chains, offers = len(L), constants.COVARIANCE_OFFERS
    # A lower Bartlett factor with its degrees of freedom reversed keeps the product triangular.
    df = np.repeat(count - np.arange(q)[::-1], offers, axis=0)
    lower = bartlett(df, chains * offers, rng).reshape(chains, offers, q, q)
    offered = np.linalg.cholesky(squares)[:, None] @ np.linalg.inv(lower)
    choices = np.concatenate([L[:, None], offered], axis=1)
    weight = over_jeffreys(scale, choices.reshape(-1, q, q)).reshape(chains, -1)
    return choices[np.arange(chains), (weight + rng.gumbel(size=weight.shape)).argmax(axis=1)]
