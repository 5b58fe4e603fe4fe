"""Points at which to compare densities."""

from unittest import mock

import numpy as np

from stanmm.common import tuning_constants
from stanmm.engines import ENGINES, Request
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.starts import starting_values
from stanmm.stan.program import Program, write_program

# Any point serves for comparing densities, so the search for a good first grouping is cut short.
briefly = mock.patch.object(tuning_constants, "ANNEALING_SWEEPS", 1)


@briefly
def some_draws(design, engine, count=4):
    """Points scattered around the posterior, each with the log density that Stan gave it."""
    program, rng = Program(design), np.random.default_rng(1)
    pilot = fit_pilot(design)
    starts = [starting_values(program, pilot, rng) for _ in range(count)]
    request = Request(1, count, warmup=8, draws=1, cores=1, max_depth=3, starts=starts)
    run = ENGINES[engine](program.code, program.data(pilot)).sample(request)
    draws = [{name: v[c, 0] for name, v in run.draws.items()} for c in range(count)]
    return draws, run.statistics["lp"][:, 0]


@briefly
def plain_draws(design, engine, count=3):
    """The same for the plain program."""
    program, rng = Program(design, write_program(design, plain=True)), np.random.default_rng(1)
    pilot = fit_pilot(design)
    running = ENGINES[engine](program.code, program.data(pilot))
    starts = [starting_values(program, pilot, rng, running) for _ in range(count)]
    run = running.sample(Request(1, count, 0, 2, 1, max_depth=3, starts=starts, step_size=0.02))
    draws = [{name: v[c, -1] for name, v in run.draws.items()} for c in range(count)]
    return draws, run.statistics["lp"][:, -1]
