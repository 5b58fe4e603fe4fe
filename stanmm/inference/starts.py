"""Where each chain starts, and the metric that it starts with."""

import numpy as np
from scipy import special

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array
from stanmm.engines import Engine, Request
from stanmm.inference.cluster_starts import place_clusters
from stanmm.inference.tuning import Tuning
from stanmm.priors.pilot_estimates import Pilot
from stanmm.stan.program import Program


def _origin(program: Program, engine: Engine) -> dict[str, Array]:
    """Every parameter at zero on the sampler's scale, which shows its shape and is in bounds."""
    request = Request(0, 1, 0, 1, 1, max_depth=1, step_size=1e-12, start_radius=0)
    draws = engine.sample(request).draws
    return {name: draws[name][0, 0] for name in program.parameters}


def starting_values(
    program: Program, pilot: Pilot, rng: np.random.Generator, engine: Engine | None = None
) -> dict[str, Array]:
    """One chain's start. With an `engine`, the program may have parameters that stanmm knows
    nothing of, and those start at the origin.
    """
    design = program.design
    values = design.starts(pilot, rng)
    if design.clusters:
        place_clusters(design, pilot, values, rng)
    if engine is None:
        return {name: np.asarray(values[name], dtype=float) for name in program.parameters}
    start = _origin(program, engine)
    for name in program.unchanged:
        if np.shape(values.get(name, [])) == start[name].shape:
            start[name] = np.asarray(values[name], dtype=float)
    return start


def _unconstrained(kind: str, bounds: str, draws: Array) -> Array:
    """[draw, ...] on the scale that the sampler works on."""
    if kind == "ordered":
        return np.column_stack([draws[:, 0], np.log(np.diff(draws) + 1e-300)])
    if kind == "cholesky_factor_corr":
        rows, columns = np.tril_indices(draws.shape[1], -1)
        before = 1 - (np.cumsum(draws**2, axis=2) - draws**2)
        partial = draws[:, rows, columns] / np.sqrt(np.maximum(before[:, rows, columns], 1e-12))
        return np.arctanh(np.clip(partial, -0.999999, 0.999999))
    if "upper" in bounds:
        return special.logit(np.clip(draws, 1e-12, 1 - 1e-12))
    return np.log(draws + 1e-300) if "lower" in bounds else draws


def _variance(kind: str, bounds: str, draws: Array) -> Array:
    """The variance that suits the steps of one chain's [draw, ...].

    The log of a weakly informed SD has a long flat tail to the left, and a steep wall to the right.
    Its variance comes from the tail, and steps of that size diverge at the wall. The SD's relative
    variance is the same where there is no such tail, and otherwise smaller.
    """
    if bounds == "<lower=0>" and kind != "ordered":
        return draws.var(axis=0) / np.maximum((draws**2).mean(axis=0), 1e-300)
    return _unconstrained(kind, bounds, draws).var(axis=0)


def metric(
    program: Program, tuning: Tuning, start: dict[str, Array], draws: dict[str, Array] | None = None
) -> Array:
    """The diagonal of the inverse metric, which should be near the posterior variances.

    They are guessed, or estimated from [chain, draw, ...] draws.
    """
    guesses, pinned = program.design.variances(tuning.pilot), program.design.pinned()
    guesses = {"tilt_raw": constants.TILT_VARIANCE} | guesses
    diagonal = []
    for name in program.parameters:
        kind, bounds = program.unchanged[name]
        shape = _unconstrained(kind, bounds, start[name][None]).shape[1:]
        scale_like = kind == "cholesky_factor_corr" or bounds == "<lower=0>"
        default = constants.LOG_SD_VARIANCE if scale_like else 1.0
        variance = np.broadcast_to(guesses.get(name, default), shape)
        if name in tuning.held:
            variance = np.full(shape, constants.HELD_VARIANCE)
        elif draws is not None and name not in pinned:
            within = np.mean([_variance(kind, bounds, chain) for chain in draws[name]], axis=0)
            count = draws[name].shape[0] * draws[name].shape[1]
            weight = constants.GUESS_WEIGHT
            variance = (count * within + weight * variance) / (count + weight)
        diagonal.append(np.ravel(variance, order="F"))
    return np.concatenate(diagonal)
