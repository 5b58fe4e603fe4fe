"""Warm-up for a mixture, without Stan's adaptation, which swapping labels would mislead."""

from dataclasses import replace

import numpy as np

from stanmm.common.arrays import Array
from stanmm.engines import Engine, Request, Run
from stanmm.inference.starts import metric
from stanmm.stan.program import Program

SHARES = np.array([2, 3, 5, 10, 45, 10, 25]) / 100  # of the warm-up, in each of its runs
METRIC_RUN = 4
FIRST_STEP, TRAJECTORY, SWEPT_TRAJECTORY = 0.05, 6.0, 4.0
SLACK = 0.65  # Stan's own adaptation ends with this share of the rejections that it aims at


def last_states(program: Program, run: Run) -> list[dict[str, Array]]:
    """Where each chain stopped."""
    chains = range(len(run.statistics["lp"]))
    return [{name: run.draws[name][c, -1].copy() for name in program.parameters} for c in chains]


def next_seed(seed: int) -> int:
    return (seed + 1_000_003) % 2**32


def depth_for(step: float, swept: bool) -> int:
    """Trajectories have a set length, since waiting for every atom to turn back is wasteful."""
    length = SWEPT_TRAJECTORY if swept else TRAJECTORY
    return int(np.clip(np.round(np.log2(length / step)), 3 if swept else 4, 7))


def warm_up_mixture(
    program: Program, engine: Engine, request: Request, depth: int | None
) -> Request:
    """Short runs at fixed step sizes, each set from the rejections of the one before.

    The longest also estimates the variances of the parameters that are not pinned.
    """
    assert request.starts is not None
    first, draws, progress = request.starts[0], request.draws, request.progress
    lengths, step = np.round(SHARES * request.warmup).astype(int), FIRST_STEP
    swept = program.design.swept
    first_depth = depth or (4 if swept else 5)
    request = replace(request, warmup=0, step_size=step, max_depth=first_depth, progress=None)
    for number, length in enumerate(lengths):
        if not length:
            continue
        shown = progress and number == METRIC_RUN and "Warming up"
        run = engine.sample(replace(request, draws=int(length), progress=shown or None))
        rejected = 1 - run.statistics["acceptance_rate"].mean(axis=1)
        # Rejections grow as the square of the step. A chain that is stuck must not be outvoted.
        aim, seen = SLACK * (1 - request.target_accept), max(rejected.mean(), rejected.max() / 2)
        step *= 0.3 if seen > 0.8 else np.clip(np.sqrt(aim / max(seen, 1e-6)), 0.4, 1.8)
        request = replace(
            request,
            seed=next_seed(request.seed),
            starts=last_states(program, run),
            step_size=float(step),
        )
        if number == METRIC_RUN and length > 5:
            request = replace(request, metric=metric(program, first, run.draws))
    return replace(
        request, draws=draws, progress=progress, max_depth=depth or depth_for(step, swept)
    )
