"""What is kept of one study: enough to pool it again without its data."""

from dataclasses import dataclass, field

import numpy as np

from stanmm.arrays import Array
from stanmm.posterior.coefficients import classical
from stanmm.posterior.fit import Fit
from stanmm.posterior.margins import default_times, over_subjects, pairs, population

Quantities = dict[str, Array]


def same_shape(quantities: Quantities) -> Quantities:
    """Each [chain, draw] array cut to the shape of the smallest."""
    shape = min((draws.shape for draws in quantities.values()), key=np.prod)
    return {name: d.ravel()[: np.prod(shape)].reshape(shape) for name, d in quantities.items()}


@dataclass
class Stage:
    """Draws are [chain, draw].

    `own` is the posterior from this study's fit, which under `carry` includes what came before.
    `pooled` is the evidence so far, `studies` each study's effects at this stage, and `extra`
    any other rows of the summary. `contrasts` gives each comparison of arms as weights on the
    coefficients, and `units` a large effect of each coefficient.
    """

    study: str
    participants: int
    coefficients: list[str]
    scales: list[str]
    left_out: list[str]
    classical: dict[str, list[float]]
    contrasts: list[tuple[str, float, str, dict[str, float]]]
    units: dict[str, float]
    criteria: dict[str, float]
    warnings: list[str]
    pooling_priors: dict[str, str] = field(default_factory=dict)
    own: Quantities = field(default_factory=dict)
    pooled: Quantities = field(default_factory=dict)
    extra: Quantities = field(default_factory=dict)
    studies: dict[str, Quantities] = field(default_factory=dict)
    fit: Fit | None = None


def _contrasts(fit: Fit) -> list[tuple[str, float, str, dict[str, float]]]:
    design, found = fit.design, []
    times = default_times(design)
    rows = population(design, times)
    averaging = over_subjects(rows)
    for fixed in design.fixed:
        scale = next(s for s, part in design.family.link_scales.items() if part == fixed.part.name)
        names = [fixed.part.prefix + name for name in fixed.matrix.names]
        for contrast, arms in pairs(design, None).items():
            one, other = (
                averaging @ fixed.matrix.on(design.trial.at(rows, arm=arm)) for arm in arms
            )
            for time, gap in zip(times, one - other, strict=True):
                weights = {name: float(w) for name, w in zip(names, gap, strict=True) if w}
                found.append((contrast, time, scale, weights))
    return found


def _units(fit: Fit) -> dict[str, float]:
    """One unit of the predictor, spread over two SDs of the column."""
    units = {}
    for fixed in fit.design.fixed:
        unit = fixed.part.scale if fixed.part.gaussian else 1.0
        for name, spread in zip(fixed.base, fixed.X.std(axis=0), strict=False):
            units[name] = unit / (2 * spread) if spread > 0 else 2 * unit
    return units


def summarise(study: str, fit: Fit, left_out: list[str]) -> Stage:
    design = fit.design
    scales = [name for scale in design.carriable_scales() for name in scale.names()]
    coefficients = list(fit.coefficient_draws())
    return Stage(
        study,
        int(design.trial.frame["_subject"].nunique()),
        coefficients,
        scales,
        left_out,
        {str(name): list(row) for name, row in classical(design).iterrows()},
        _contrasts(fit),
        _units(fit),
        fit.criteria().to_dict(),
        fit.warnings,
        own={name: fit.quantities[name] for name in coefficients + scales},
        fit=fit,
    )
