"""An engine whose draws alternate with sweeps over the clusters."""

from dataclasses import replace

import numpy as np
from tqdm.auto import tqdm

from stanmm.common.arrays import Draws
from stanmm.engines import Embedded, Engine, Request, Run, choose_engine
from stanmm.inference.regrouping import Regrouping, can_regroup
from stanmm.model.design import Design
from stanmm.stan.program import Program

LENGTH = 3  # Stan's draws between runs of sweeps
FEWEST_CHAINS = 3


def sweeps_pay(design: Design) -> bool:
    """Chains share the cost of a sweep, and only the embedded engine starts again quickly."""
    sampler = design.model.sampler
    if sampler.chains < FEWEST_CHAINS or not can_regroup(design):
        return False
    return choose_engine(sampler.engine) is Embedded


def _store(whole: Draws, piece: Draws, first: int, total: int) -> None:
    for name, values in piece.items():
        if name not in whole:
            whole[name] = np.empty((len(values), total, *values.shape[2:]), values.dtype)
        whole[name][:, first : first + values.shape[1]] = values


class Alternating(Engine):
    """It takes requests that have no warm-up. Every draw that it gives is one of Stan's."""

    def __init__(self, engine: Engine, program: Program) -> None:
        self.engine, self.parameters = engine, list(program.parameters)
        self.regroup = Regrouping(program.design)

    def sample(self, request: Request) -> Run:
        rng, whole = np.random.default_rng([request.seed, 2]), Run({}, {})
        total, sweeps = request.draws, LENGTH * self.regroup.sweeps
        shown = {"desc": request.progress, "disable": not request.progress}
        with tqdm(total=request.chains * total, mininterval=1, smoothing=0, **shown) as bar:
            for done in range(0, total, LENGTH):
                if done:
                    last = {name: values[:, done - 1] for name, values in whole.draws.items()}
                    last |= self.regroup(last, sweeps, rng)
                    chains = range(request.chains)
                    starts = [{name: last[name][c] for name in self.parameters} for c in chains]
                    request = replace(request, seed=int(rng.integers(2**31)), starts=starts)
                request = replace(request, draws=min(LENGTH, total - done), progress=None)
                run = self.engine.sample(request)
                _store(whole.draws, run.draws, done, total)
                _store(whole.statistics, run.statistics, done, total)
                bar.update(request.chains * request.draws)
        return whole
