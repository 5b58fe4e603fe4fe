"""What is kept of one study: enough to pool it again without its data."""

from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from stanmm.common.arrays import Array
from stanmm.diagnostics.checked import Checked
from stanmm.diagnostics.sampling import rows_to_judge
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.margins import coefficient_weights
from stanmm.estimand.times import visits
from stanmm.model.design import Design
from stanmm.posterior.coefficients import classical
from stanmm.posterior.posterior import Posterior
from stanmm.trial.kinds import Kind

Quantities = dict[str, Array]


def same_shape(quantities: Quantities) -> Quantities:
    """Each [chain, draw] array cut to the shape of the smallest."""
    shape = min((draws.shape for draws in quantities.values()), key=np.prod)
    return {name: d.ravel()[: np.prod(shape)].reshape(shape) for name, d in quantities.items()}


@dataclass
class Contrast:
    """One study's effect: `weights` on its coefficients, plus `rest`, which no coefficient holds.

    `at_visit` says that the study saw people at that time, and `reported` that the second arm is
    its reference.
    """

    key: Key
    weights: dict[str, float]
    rest: Array | None
    at_visit: bool
    direct: float
    direct_se: float
    words: str
    reported: bool = True

    def turned(self, label: str) -> Contrast:
        """The second arm minus the first."""
        weights = {name: -weight for name, weight in self.weights.items()}
        rest = None if self.rest is None else -self.rest
        return replace(
            self, key=(label, *self.key[1:]), weights=weights, rest=rest, direct=-self.direct
        )

    def draws(self, coefficients: Quantities) -> Array:
        """[chain, draw]"""
        terms = {name: weight * coefficients[name] for name, weight in self.weights.items()}
        terms[""] = 0 * next(iter(coefficients.values())) if self.rest is None else self.rest
        return np.sum(list(same_shape(terms).values()), axis=0)


@dataclass
class Stage:
    """Draws are [chain, draw].

    `own` is the posterior from this study's fit, which under `carry` includes what came before.
    `pooled` is the evidence so far, `studies` each study's effects at this stage, and `extra`
    any other rows of the summary. `units` holds a large effect of each coefficient, and of each
    scale. `levels` are the coefficients that `carry` leaves to each study. `r_hat` is the fit's
    worst, and `fingerprint` stands for its outcomes. `checks` has the rows of its `Fit.checks`.
    """

    study: str
    participants: int
    coefficients: list[str]
    scales: list[str]
    left_out: list[str]
    classical: dict[str, list[float]]
    contrasts: list[Contrast]
    units: dict[str, float]
    criteria: dict[str, float]
    warnings: list[str]
    levels: list[str] = field(default_factory=list)
    r_hat: float = np.nan
    fingerprint: int | None = None
    conditional_loo: bool = False
    checks: list[list[str]] = field(default_factory=list)
    pooling_priors: dict[str, str] = field(default_factory=dict)
    own: Quantities = field(default_factory=dict)
    pooled: Quantities = field(default_factory=dict)
    extra: Quantities = field(default_factory=dict)
    studies: dict[str, Quantities] = field(default_factory=dict)
    fit: Posterior | None = None


def contrasts_of(fit: Posterior) -> list[Contrast]:
    """The study's own effects on the link scale."""
    design, trial, coefficients = fit.design, fit.design.trial, fit.coefficient_draws()
    # A plain fit that is carried on may have had options of its own, which a series cannot take.
    own = fit._tables.estimand
    estimand = Estimand(own.times, tuple(design.family.link_scales), elements=own.elements)
    times, planned, arms = estimand.times, visits(design), trial.arms
    chosen = {f"{arms[a]} - {arms[b]}": (a, b) for b, a in combinations(range(len(arms)), 2)}
    if not chosen or not times:
        return []
    drawn, beside = dict[Key, Array](), dict[Key, tuple[float, float, str]]()
    for pair in chosen.values():
        of_pair = replace(estimand, arms=(pair[:1], pair[1:]))
        drawn |= (own_draws := fit._tables.contrast_draws(of_pair))
        beside |= fit._tables.beside(of_pair, own_draws)
    columns = [coefficient_weights(design, estimand, arm) for arm in range(len(trial.arms))]
    found = []
    for key, values in drawn.items():
        contrast, time, scale = key
        one, other = (columns[arm][times.index(time)] for arm in chosen[contrast])
        (fixed,) = (f for f in design.fixed if f.part.name == design.family.link_scales[scale])
        weights = {
            name: one[name] - other[name]
            for name in fixed.base
            if name in coefficients and not np.isclose(one[name], other[name], 1e-12, 1e-12)
        }
        rest = values - sum(weight * coefficients[name] for name, weight in weights.items())
        matters = np.abs(rest).max() > 1e-9 * np.abs(values).max()
        seen = (
            trial.schedule.visit_at(time) is not None
            if trial.schedule
            else planned[0] <= time <= planned[-1]
        )
        found.append(
            Contrast(
                key,
                weights,
                rest if matters else None,
                seen,
                *beside[key],
                chosen[contrast][1] == 0,
            )
        )
    return found


def levels_of_study(design: Design) -> list[str]:
    """The intercepts, and where arms are compared, the coefficients of time alone."""
    trial = design.trial
    clocks = {*trial.aliases(trial.layout.time), *trial.of_kind(Kind.TIME)}
    clocks = clocks if len(trial.arm_levels) > 1 else set()
    return [
        fixed.part.prefix + name
        for fixed in design.fixed
        for name, variables in zip(fixed.matrix.names, fixed.matrix.variables(), strict=True)
        if variables <= clocks
    ]


def _units(fit: Posterior) -> dict[str, float]:
    """One unit of the predictor, spread over two SDs of the column."""
    units = {}
    for fixed in fit.design.fixed:
        unit = fixed.part.unit
        for name, spread in zip(fixed.base, fixed.X.std(axis=0), strict=False):
            units[name] = unit / (2 * spread) if spread > 0 else 2 * unit
        links = fit.design.family.link_scales.items()
        units |= {f"scale:{scale}": unit for scale, part in links if part == fixed.part.name}
    return units


def summarise(study: str, posterior: Posterior, left_out: list[str]) -> Stage:
    fit = Checked.of(posterior)
    design, carriable = fit.design, fit.design.carriable_scales()
    every = (name for scale in carriable for name in scale.summaries(fit.draws))
    scales = [name for name in every if not name.startswith("cor[")]
    coefficients = list(fit.coefficient_draws())
    return Stage(
        study,
        int(design.trial.frame["_subject"].nunique()),
        coefficients,
        scales,
        left_out,
        {str(name): list(row) for name, row in classical(design).iterrows()},
        contrasts_of(fit),
        _units(fit),
        fit.criteria().to_dict(),
        fit.warnings,
        levels_of_study(design),
        float(np.fmax.reduce([*rows_to_judge(fit)["r_hat"], *fit.effects()["r_hat"]])),
        fit._fingerprint(),
        fit._conditional_loo(),
        checks=fit.checks().reset_index().to_numpy().tolist(),
        own={name: fit.quantities[name] for name in coefficients + scales},
        fit=fit,
    )
