"""Warm-up for a mixture, without Stan's adaptation, which swapping labels would mislead."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array
from stanmm.engines import Request, Run
from stanmm.inference.starts import metric
from stanmm.inference.tuning import Tuning
from stanmm.stan.program import Program

FEWEST_DRAWS_FOR_VARIANCES = 6


def last_states(program: Program, run: Run) -> list[dict[str, Array]]:
    """Where each chain stopped."""
    chains = range(len(run.statistics["lp"]))
    return [{name: run.draws[name][c, -1].copy() for name in program.parameters} for c in chains]


def next_seed(seed: int) -> int:
    """The seed of a later run. It is far from this one, which a user's next fit might follow."""
    return (seed + 1_000_003) % 2**32


def _least_depth(tuning: Tuning) -> int:
    return constants.GIBBS_LEAST_DEPTH if tuning.held else constants.LEAST_DEPTH


def depth_for(step: float, tuning: Tuning) -> int:
    """The tree depth at which steps of this size make a trajectory of the set length."""
    length = constants.GIBBS_TRAJECTORY if tuning.held else constants.TRAJECTORY
    return int(
        np.clip(np.round(np.log2(length / step)), _least_depth(tuning), constants.MOST_DEPTH)
    )


def _step_change(run: Run, target_accept: float) -> float:
    """Rejections grow as the square of the step. A chain that is stuck must not be outvoted."""
    rejected = 1 - run.statistics["acceptance_rate"].mean(axis=1)
    seen = max(rejected.mean(), rejected.max() / 2, 1e-6)
    if seen > constants.STUCK_REJECTIONS:
        return constants.STUCK_STEP_CHANGE
    aim = constants.REJECTION_SLACK * (1 - target_accept)
    return float(np.clip(np.sqrt(aim / seen), *constants.STEP_CHANGE))


def warm_up_mixture(
    program: Program, tuning: Tuning, sample: Callable[[Request], Run], request: Request
) -> Request:
    """Short runs at fixed step sizes, each set from the rejections of the one before.

    The longest also estimates the variances of the parameters that are not pinned. Returns the
    request for the draws that follow.
    """
    assert request.starts is not None
    first, draws = request.starts[0], request.draws
    lengths = np.round(np.array(constants.WARM_UP_PERCENT) / 100 * request.warmup).astype(int)
    step, depth = constants.FIRST_STEP, tuning.sampler.max_depth
    first_depth = depth or _least_depth(tuning) + 1
    request = replace(request, warmup=0, step_size=step, max_depth=first_depth)
    for number, length in enumerate(lengths):
        if not length:
            continue
        run = sample(replace(request, draws=int(length)))
        step *= _step_change(run, request.target_accept)
        request = replace(
            request, seed=next_seed(request.seed), starts=last_states(program, run), step_size=step
        )
        if number == constants.METRIC_RUN and length >= FEWEST_DRAWS_FOR_VARIANCES:
            request = replace(request, metric=metric(program, tuning, first, run.draws))
    return replace(request, draws=draws, max_depth=depth or depth_for(step, tuning))
