"""Stan's No-U-Turn sampler (NUTS; Hoffman and Gelman 2014), in runs that continue each other."""

from dataclasses import replace

import numpy as np

from stanmm.diagnostics.collapse import stop_if_collapsed
from stanmm.engines import Request, Run, start_engine
from stanmm.inference.bookmark import Bookmark, Coordinates
from stanmm.inference.method import Method
from stanmm.inference.mixture_warm_up import depth_for, last_states, next_seed, warm_up_mixture
from stanmm.inference.starts import metric, starting_values
from stanmm.inference.tuning import Tuning
from stanmm.stan.program import Program

STAN_MAX_DEPTH = 10


class Nuts(Method):
    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        super().__init__(program, tuning, progress)
        data = self.data if tuning.guarded else self.data | {"guarded": 0}
        self.engine = start_engine(tuning.sampler.engine, program.code, data, progress)
        self.info = {
            "engine": self.engine.status()[1],
            "compile_seconds": self.engine.compile_seconds,
            "fallback": self.engine.fallback,
            "guarded": tuning.guarded,
            "swept": tuning.gibbs,
        }
        self.continuation: Request | None = None
        self.coordinates = Coordinates(program.code, self.data, type(self).__name__)

    @property
    def warm_up_due(self) -> int:
        return 0 if self.continuation else self.tuning.sampler.warmup or 0

    def bookmark(self) -> Bookmark | None:
        if self.continuation is None or not self.program.has_tuned_parameters:
            return None
        return self.coordinates.bookmark(self.continuation)

    def go_on_from(self, bookmark: Bookmark | None, place: int) -> None:
        super().go_on_from(bookmark, place)
        self.continuation = self.coordinates.request(bookmark, self.tuning.sampler.cores or 1)

    def sample(self, draws: int, step_factor: float = 1.0) -> Run:
        if self.continuation is None:
            request = self._first_request(draws)
        else:
            request = replace(self.continuation, draws=draws)
            request = self._with_smaller_steps(request, step_factor) if step_factor < 1 else request
            self.seed = request.seed
        run = self.run(request)
        self.continuation = replace(
            request,
            seed=next_seed(request.seed),
            warmup=0,
            starts=last_states(self.program, run),
            metric=request.metric if run.metric is None else run.metric,
            step_size=float(run.statistics["step_size"][:, -1].mean()),
        )
        return run

    def run(self, request: Request) -> Run:
        """Every run passes through here, those of a mixture's warm-up too."""
        run = self.engine.sample(replace(request, progress=self.advance))
        stop_if_collapsed(self.program.design, run.draws)
        return run

    def _first_request(self, draws: int) -> Request:
        """Starts and a metric for the chains. A mixture is also warmed up here."""
        program, tuning, sampler = self.program, self.tuning, self.tuning.sampler
        assert sampler.warmup is not None and sampler.cores and sampler.target_accept
        rng = np.random.default_rng(self.seed)
        known = program.has_tuned_parameters
        starts = [
            starting_values(program, tuning.pilot, rng, None if known else self.engine)
            for _ in range(sampler.chains)
        ]
        request = Request(
            self.seed,
            sampler.chains,
            sampler.warmup,
            draws,
            sampler.cores,
            sampler.target_accept,
            sampler.max_depth or STAN_MAX_DEPTH,
            starts,
        )
        if known:
            request = replace(request, metric=metric(program, tuning, starts[0]))
        if known and program.design.clusters:
            request = warm_up_mixture(program, tuning, self.run, request)
        return request

    def _with_smaller_steps(self, request: Request, factor: float) -> Request:
        """A mixture's trajectories keep their length, so its trees may grow deeper."""
        assert request.step_size is not None
        step, tuning = factor * request.step_size, self.tuning
        set_length = self.program.design.clusters and not tuning.sampler.max_depth
        depth = depth_for(step, tuning) if set_length else request.max_depth
        return replace(request, step_size=step, max_depth=depth)
