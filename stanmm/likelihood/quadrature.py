"""Each subject's likelihood, integrated over their normal effects by adaptive Gauss-Hermite."""

import itertools

import numpy as np

from stanmm.common.arrays import Array, Draws, total
from stanmm.likelihood import batched
from stanmm.likelihood.explicit import Explicit

NODES = {1: 9, 2: 7, 3: 5}  # along each axis, by the number of effects
SHORTEST_STEP, LONGEST_STEP = 1e-3, 2.0  # of Newton's method, in the part's unit


def integrated(
    explicit: Explicit, eta: Array, Z: Array, mean: Array, variance: Array, draws: Draws
) -> Array:
    """[draw, subject] log likelihoods, for effects on the columns Z with these moments.

    `eta` is [draw, row], `mean` [draw, subject, effect], and `variance` has one more axis.
    """
    count, by_subject = Z.shape[1], explicit.by_subject
    # Effects become standard normals, each with its own column on every row.
    prior = batched.cholesky([[variance[..., r, c] for c in range(r + 1)] for r in range(count)])
    shape, subject = mean.shape[:2], explicit.subject
    columns = [
        sum(Z[:, r] * np.broadcast_to(prior[r][c], shape)[:, subject] for r in range(c, count))
        for c in range(count)
    ]
    eta = eta + (mean[:, subject] * Z).sum(axis=2)

    def on_rows(effects: list[Array]) -> Array:
        return total(z * b[:, subject] for z, b in zip(columns, effects, strict=True))

    mode = [np.zeros(shape) for _ in range(count)]
    for _ in range(explicit.newton_steps):
        slope, curvature = explicit.slopes(eta + on_rows(mode), draws)
        root = batched.cholesky(
            [
                [(r == c) + by_subject(curvature * columns[r] * columns[c]) for c in range(r + 1)]
                for r in range(count)
            ]
        )
        gradient = [by_subject(slope * z) - b for z, b in zip(columns, mode, strict=True)]
        step = batched.backward(root, batched.forward(root, gradient))
        length = np.sqrt(by_subject(on_rows(step) ** 2) / explicit.sizes) / explicit.unit
        damping = np.maximum(length / LONGEST_STEP, 1)
        mode = [b + s / damping for b, s in zip(mode, step, strict=True)]
        if length.max() < SHORTEST_STEP:
            break
    nodes, weights = np.polynomial.hermite_e.hermegauss(NODES[count])
    log_weights = np.log(weights / weights.sum()) + nodes**2 / 2
    summed = np.full(shape, -np.inf)
    for at in map(list, itertools.product(range(len(nodes)), repeat=count)):
        effects = [
            b + s for b, s in zip(mode, batched.backward(root, list(nodes[at])), strict=True)
        ]
        term = (
            explicit.log_likelihood(eta + on_rows(effects), draws) - sum(b**2 for b in effects) / 2
        )
        summed = np.logaddexp(summed, term + log_weights[at].sum())
    return summed - sum(np.log(root[r][r]) for r in range(count))
