"""Runs a program: chooses the settings, warms up, and samples."""

import os
import secrets
from dataclasses import replace
from typing import Any

import numpy as np

from stanmm.common.limits import check_memory
from stanmm.engines import Engine, Request, Run
from stanmm.inference.mixture import depth_for, last_states, next_seed, warm_up_mixture
from stanmm.inference.starts import metric, starting_values
from stanmm.model.design import Design
from stanmm.model.options import Sampler
from stanmm.stan.layout import declared
from stanmm.stan.program import Program
from stanmm.terms.elements import Elements

BOOTSTRAP_REPLICATES = 20_000
PLAIN_ITERATIONS = 1000
BYTES_PER_VALUE = 24


def new_seed() -> int:
    return secrets.randbits(31)


def usual_draws(design: Design) -> int:
    """A chain's draws where rounds cannot decide. Models with cheap draws get more of them."""
    return 1000 if design.likelihood.explicit or len(design.trial.y) > 20_000 else 2000


def with_defaults(sampler: Sampler, design: Design, plain: bool = False) -> Sampler:
    """Settings with nothing left open but `draws`, where rounds of sampling can decide it."""
    draws = -(-BOOTSTRAP_REPLICATES // sampler.chains) if design.model.options.bootstrap else None
    # The SD of element effects is often weakly informed, and its long tail needs small steps.
    elements = bool(design.terms_of(Elements))
    target = (0.85 if elements else 0.7) if design.clusters else (0.9 if elements else 0.8)
    warmup = 400 if elements and not design.clusters else 300
    if design.swept:  # the sweeps do the slow part, so small steps cost little
        warmup, target = 100, 0.9
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    defaults: dict[str, Any] = {
        "seed": new_seed(),
        "warmup": warmup,
        "draws": draws,
        "target_accept": target,
        "cores": min(sampler.chains, cores or 1),
    }
    if plain:  # nothing is integrated out or whitened, so it needs Stan's usual lengths
        defaults |= {"warmup": PLAIN_ITERATIONS, "draws": PLAIN_ITERATIONS, "target_accept": 0.9}
    return replace(sampler, **{k: v for k, v in defaults.items() if getattr(sampler, k) is None})


def values_per_draw(design: Design) -> int:
    starts = design.starts(np.random.default_rng(0))
    subjects, rows = len(design.trial.subjects), len(design.trial.y)
    return sum(map(np.size, starts.values())) + subjects - (0 if design.paths else rows)


def check_draws_fit(design: Design, sampler: Sampler) -> None:
    """Refuse a run whose draws would not fit in memory."""
    values = values_per_draw(design)
    kept = max(sampler.draws or 0, (sampler.warmup or 0) * bool(design.clusters))
    total = sampler.chains * kept
    check_memory(
        BYTES_PER_VALUE * values * total,
        f"{total:,} draws of {values:,} values",
        "Use fewer draws or chains.",
    )


def first_request(program: Program, engine: Engine, sampler: Sampler, progress: bool) -> Request:
    """The run that gives the first draws. `sampler` has nothing left open but `max_depth`."""
    assert sampler.seed is not None and sampler.warmup is not None
    assert sampler.draws and sampler.cores and sampler.target_accept
    rng = np.random.default_rng(sampler.seed)
    known = not program.plain and program.parameters == declared(program.written, "parameters")
    starts = [
        starting_values(program, rng, None if known else engine) for _ in range(sampler.chains)
    ]
    request = Request(
        sampler.seed,
        sampler.chains,
        sampler.warmup,
        sampler.draws,
        sampler.cores,
        sampler.target_accept,
        sampler.max_depth or 10,
        starts,
        progress="Sampling" if progress else None,
    )
    if known:
        request = replace(request, metric=metric(program, starts[0]))
    if known and program.design.clusters:
        request = warm_up_mixture(program, engine, request, sampler.max_depth)
    return request


def continued(program: Program, request: Request, run: Run) -> Request:
    """More of the same chains, from where `run` left them."""
    return replace(
        request,
        seed=next_seed(request.seed),
        warmup=0,
        starts=last_states(program, run),
        metric=request.metric if run.metric is None else run.metric,
        step_size=float(run.statistics["step_size"][:, -1].mean()),
    )


def with_smaller_steps(program: Program, request: Request, shrink: float) -> Request:
    assert request.step_size is not None
    design, step = program.design, shrink * request.step_size
    set_length = design.clusters and not design.model.sampler.max_depth
    depth = depth_for(step, design.swept) if set_length else request.max_depth
    return replace(request, step_size=step, max_depth=depth)
