"""The likelihood of subjects who have censored outcomes, with the unknown values integrated out.

It is the normal density of a subject's exact outcomes, times the probability that the others are
beyond their limits. That probability is exact for one censored outcome. For several it is estimated
by the Geweke-Hajivassiliou-Keane simulator, on a fixed set of quasi-random points (Genz 1992).
"""

import functools

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.model.design import Design

POINTS, POINTS_IN_CLUSTERS = 32, 8


@functools.cache
def _points(count: int, dimensions: int) -> Array:
    """[point, dimension], spread evenly. The first dimension is a midpoint rule."""
    from scipy.stats import qmc  # slow to load

    return qmc.Sobol(dimensions, scramble=False).random(count) + 0.5 / count


def _covariances(design: Design, draws: Draws, subjects: Array) -> list[Array]:
    """[draw, row, row] for each of these subjects, given their cluster."""
    trial, part = design.trial, design.likelihood.integrated
    assert part is not None
    count, place = len(draws["censored_gap"]), np.arange(len(trial.y)) - trial.starts[trial.subject]
    if design.residuals:  # whitening the identity matrix gives the inverse of a Cholesky factor
        unit = np.eye(place.max() + 1)[:, None, place] * np.ones((count, 1))
        inverse_root = np.moveaxis(design.residuals.whitened(draws, unit)[0], 0, 2)
    found = []
    for first, end in zip(trial.starts[subjects], trial.starts[subjects + 1], strict=True):
        if design.residuals:
            roots = [np.linalg.inv(inverse_root[:, first:end, : end - first])]
        else:
            roots = [part.residual_sd(draws)[:, None, None] * np.eye(end - first)]
        if design.effects and not design.clusters:
            Z = design.effects.columns.values[first:end]
            roots.append(Z @ design.effects.scale.cholesky(draws))
        covariance = sum(root @ root.swapaxes(1, 2) for root in roots)
        if design.paths:
            elapsed, sd = design.paths.elapsed[first:end], design.paths.scale.sds(draws)
            covariance = covariance + sd[:, :, None] ** 2 * np.minimum.outer(elapsed, elapsed)
        found.append(np.asarray(covariance))
    return found


def log_probability(residual: Array, covariance: Array, side: Array, points: int) -> Array:
    """[draw, cluster], from one subject's [draw, cluster, row] residuals as recorded."""
    order, exact = np.argsort(side != 0, kind="stable"), int(np.sum(side == 0))
    # With these signs, every censored residual is below its limit.
    sign = np.where(side > 0, -1, 1)[order]
    root = np.linalg.cholesky(covariance[:, order][:, :, order] * np.outer(sign, sign))
    residual, sd = residual[..., order] * sign, np.diagonal(root, axis1=1, axis2=2)
    unit = residual[..., :exact] @ np.linalg.inv(root[:, :exact, :exact]).swapaxes(1, 2)
    total = -(unit**2 + np.log(2 * np.pi)).sum(axis=2) / 2 - np.log(sd[:, None, :exact]).sum(axis=2)
    left = residual[..., exact:] - unit @ root[:, exact:, :exact].swapaxes(1, 2)
    count = len(side) - exact
    uniform = _points(points, count - 1) if count > 1 else np.zeros((1, 0))
    left, logged = left[..., None] * np.ones(len(uniform)), np.zeros(len(uniform))
    for c in range(count):
        below = special.log_ndtr(left[:, :, c] / sd[:, exact + c, None, None])
        logged = logged + below
        if c < count - 1:
            drawn = special.ndtri_exp(below + np.log(uniform[:, c]))
            left = left - root[:, None, exact:, exact + c, None] * drawn[:, :, None]
    return np.asarray(total + special.logsumexp(logged, axis=2) - np.log(len(uniform)))


def censored_likelihoods(
    design: Design, draws: Draws, residual: Array, atoms: Array | None
) -> tuple[Array, Array]:
    """The subjects who have censored outcomes, and their log likelihoods, [draw, subject].

    `residual` is [draw, row], before subject effects. `atoms` is as `Latent` has it.
    """
    trial, side = design.trial, design.trial.censored
    subjects, found = np.unique(trial.subject[side != 0]), []
    for j, covariance in zip(subjects, _covariances(design, draws, subjects), strict=True):
        rows = slice(trial.starts[j], trial.starts[j + 1])
        own, log_weights, points = residual[:, None, rows], np.zeros(1), POINTS
        if design.effects and design.clusters and atoms is not None:
            own = own - atoms[:, min(j, atoms.shape[1] - 1)] @ design.effects.columns.values[rows].T
            log_weights = design.clusters.log_weights(draws)[:, trial.arm[j]]
            points = POINTS_IN_CLUSTERS
        each = log_probability(own, covariance, side[rows], points)
        found.append(special.logsumexp(log_weights + each, axis=1))
    return subjects, np.column_stack(found)
