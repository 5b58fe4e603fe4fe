"""The values of the parameters from which a new trial is drawn."""

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.model.design import Design
from stanmm.priors.clusters import OF_MIXTURE
from stanmm.priors.scale import Scale
from stanmm.terms.elements import Elements

OF_SUBJECTS = ("subject_effect", "path", "cluster", "log_likelihood")
OF_ATOMS = ("log_weight", "arm_log_weight", "cluster_effect")


def _is_correlation_factor(values: Array) -> bool:
    square = values.ndim > 2 and values.shape[-1] == values.shape[-2]
    return bool(
        square and not np.triu(values, 1).any() and np.allclose((values**2).sum(-1), 1, atol=1e-3)
    )


def _mean(values: Array) -> Array:
    """Of a Cholesky factor, it is the factor of the mean correlation matrix."""
    if _is_correlation_factor(values):
        return np.linalg.cholesky((values @ values.swapaxes(-1, -2)).mean(axis=0, dtype=float))
    return np.asarray(values.mean(axis=0, dtype=float))


def _most_typical(summaries: list[Array]) -> int:
    """The draw whose summaries are nearest their medians, in ranks."""
    ranks = np.argsort(np.argsort(summaries, axis=1), axis=1)
    return int(((ranks - ranks.mean()) ** 2).sum(axis=0).argmin())


def estimates(design: Design, draws: Draws) -> Draws:
    """One value of each parameter, as a single draw: its posterior mean, or an SD's median.

    The atoms of a mixture swap labels and cannot be averaged, so they come from one typical draw.
    """
    found = {name: _mean(values) for name, values in draws.items()}
    for scale in design.components():
        if isinstance(scale, Scale) and scale.sd in draws:
            found[scale.sd] = np.asarray(np.median(draws[scale.sd], axis=0))
    if design.clusters:
        spread = design.clusters.spread(draws)
        sds = [values for name, values in spread.items() if name.startswith(f"{OF_MIXTURE}sd")]
        draw = _most_typical(sds)
        found |= {name: draws[name][draw].astype(float) for name in OF_ATOMS if name in draws}
    for bound in design.terms_of(Elements):
        if bound.distribution.copies > 1:
            points = bound.distribution.quantiles(draws)
            draw = _most_typical(list(points.std(axis=1).T))
            share, level = f"{bound.stem}_share", f"{bound.stem}_level"
            off_centre = points[draw].mean(axis=0) - points.mean(axis=(0, 1))
            found |= {share: draws[share][draw], level: draws[level][draw] - off_centre}
    return {name: values[None] for name, values in found.items()}


def of_population(design: Design, draws: Draws, with_subjects: bool) -> Draws:
    """The draws of what a new trial shares with the fitted one.

    New subjects copy the fitted ones' dropout, so the patterns keep the shares that were seen.
    """
    kept = {name: v for name, v in draws.items() if with_subjects or name not in OF_SUBJECTS}
    if design.patterns:
        counts = design.patterns.counts
        shares = np.maximum(counts / counts.sum(axis=1, keepdims=True), 1e-300)
        kept["pattern_share"] = np.broadcast_to(shares, draws["pattern_share"].shape)
    return kept
