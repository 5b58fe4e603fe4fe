"""NUTS, with sweeps of a blocked Gibbs sampler over the clusters between its draws."""

from dataclasses import replace

import numpy as np

from stanmm.common.arrays import Draws
from stanmm.diagnostics.collapse import stop_if_collapsed
from stanmm.engines import Request, Run
from stanmm.inference.nuts import Nuts
from stanmm.inference.sweep_choice import sweeps_for
from stanmm.inference.tuning import Tuning
from stanmm.stan.program import Program


def _store(whole: Draws, piece: Draws, first: int, total: int) -> None:
    for name, values in piece.items():
        if name not in whole:
            whole[name] = np.empty((len(values), total, *values.shape[2:]), values.dtype)
        whole[name][:, first : first + values.shape[1]] = values


def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, which can treble the time of a sweep. Once it
    has freed an array of some size, it keeps smaller ones for reuse. This one is never touched.
    """
    np.empty(2**23, np.uint8)


class NutsWithGibbs(Nuts):
    """Both kinds of move leave the posterior as it is. Every draw that is kept is one of Stan's.

    Where NUTS moves the clusters too, its trajectories are as long as without sweeps. That is more
    than the other parameters need, and half is too little. So it `alternates` between the two.
    """

    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        super().__init__(program, tuning, progress)
        kind = sweeps_for(program.design)
        assert kind is not None
        self.gibbs = kind(program.design, tuning.pilot)
        self.alternates = not (tuning.held or tuning.sampler.max_depth)
        _keep_freed_memory()

    def run(self, request: Request) -> Run:
        """The request has no warm-up, since a mixture does not use Stan's adaptation."""
        rng, whole = np.random.default_rng([request.seed, 2]), Run({}, {})
        total, length = request.draws, self.gibbs.draws_between
        sweeps = length * self.gibbs.sweeps_per_draw()
        for done in range(0, total, length):
            if done:
                last = {name: values[:, done - 1] for name, values in whole.draws.items()}
                last |= self.gibbs.move(last, sweeps, rng)
                as_run = {name: values[:, None] for name, values in last.items()}
                stop_if_collapsed(self.program.design, as_run)  # Stan could not start there
                starts = [
                    {name: last[name][chain] for name in self.program.parameters}
                    for chain in range(request.chains)
                ]
                request = replace(request, seed=int(rng.integers(2**31)), starts=starts)
            depth = request.max_depth - (self.alternates and done // length % 2)
            run = super().run(replace(request, draws=min(length, total - done), max_depth=depth))
            _store(whole.draws, run.draws, done, total)
            _store(whole.statistics, run.statistics, done, total)
        return whole
