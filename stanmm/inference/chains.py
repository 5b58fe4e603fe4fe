"""The draws of one fit as they build up: completed, thinned, and joined to the earlier ones."""

import platform
from importlib import metadata
from typing import Any

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.arrays import Array, Draws, chunks
from stanmm.engines import Run
from stanmm.errors import InputError, SamplingError, listing
from stanmm.inference.fractional import BayesianBootstrap
from stanmm.inference.method import Method
from stanmm.inference.nuts import Nuts
from stanmm.inference.nuts_with_gibbs import NutsWithGibbs
from stanmm.inference.rounds import Round
from stanmm.inference.tuning import Tuning
from stanmm.likelihood.latent import Latent
from stanmm.posterior.posterior import Posterior
from stanmm.stan.program import Program
from stanmm.version import __version__

LARGEST_IN_DOUBLE = 2000  # values of one variable in a draw; more are kept in single precision
DRAWN_BACK = {"subject_effect", "cluster", "path"}  # integrated out in Stan, and drawn in NumPy


def method_for(program: Program, tuning: Tuning) -> type[Method]:
    if program.design.model.options.bootstrap:
        return BayesianBootstrap
    return NutsWithGibbs if tuning.gibbs else Nuts


class Chains:
    """One program under one tuning. `next_round` is the first, until the caller sets another."""

    def __init__(self, program: Program, tuning: Tuning, progress: bool) -> None:
        assert tuning.sampler.draws is not None
        self.program, self.tuning = program, tuning
        self.design = program.design.with_sampler(tuning.settled)
        self.method = method_for(program, tuning)(program, tuning, progress)
        self.next_round = Round(tuning.sampler.draws)
        self.so_far: Posterior | None = None
        self.retries, self.largest_term = 0, 0.0

    @property
    def near_overflow(self) -> bool:
        """Whether the unguarded sum over clusters may have biased the latest draws."""
        safe = self.largest_term < constants.LARGEST_UNGUARDED_TERM
        return not (self.tuning.guarded or safe)

    def advance(self) -> Posterior:
        """Run the next round, and return the fit so far."""
        this = self.next_round
        if this.step_factor < 1:  # the earlier draws diverged, so these replace them
            self.so_far, self.retries = None, self.retries + 1
        run = self.method.sample(this.draws, this.step_factor)
        draws, added = self._complete(run, this.stride)
        statistics, info = run.statistics, self._info() | {"added": added}
        if statistics:  # the bootstrap's replicates are not a Markov chain, and have none
            statistics = _thinned(statistics, this.stride)
            info |= {"retries": self.retries, "iterations": this.draws, "stride": this.stride}
        if earlier := self.so_far:
            further = this.stride // earlier.info["stride"]
            info["iterations"] += earlier.info["iterations"]
            draws, before = _joined(earlier, draws, further), _thinned(earlier.statistics, further)
            statistics = {name: np.hstack([before[name], v]) for name, v in statistics.items()}
        code, data = self.program.code, self.method.data
        self.so_far = Posterior(self.design, draws, statistics, code, data, info)
        return self.so_far

    def _info(self) -> dict[str, Any]:
        used = {name: metadata.version(name) for name in ("numpy", "pandas", "formulaic", "arviz")}
        return self.method.info | {
            "seed": self.tuning.sampler.seed,
            "edited": self.program.edited,
            "plain": self.program.plain,
            "versions": {"stanmm": __version__, "Python": platform.python_version(), **used},
        }

    def _complete(self, run: Run, stride: int) -> tuple[Draws, list[str]]:
        """The draws that a fit keeps, and the names of the variables that an edit added.

        The run's own draws are used up, to save memory.
        """
        program, design, given = self.program, self.design, list(run.draws)
        draws = {name: np.concatenate(run.draws.pop(name)[:, ::stride]) for name in given}
        outputs = design.outputs()
        derived = {f"{bound.stem}_effect" for bound in design.by_cluster if not program.plain}
        if lacking := set(outputs) - set(draws) - DRAWN_BACK - derived:
            raise InputError(f"The edited program must still declare {listing(sorted(lacking))}.")
        if derived:
            cells = sum(draws[f"{bound.stem}_z"][0].size for bound in design.by_cluster)
            pieces = [design.derived(chunk, self.tuning.pilot) for chunk in chunks(draws, cells)]
            for name in derived:
                draws[name] = np.concatenate([piece[name] for piece in pieces], dtype=np.float32)
        if broken := [name for name in outputs if name in draws and np.isnan(draws[name]).any()]:
            raise SamplingError(
                f"A chain gave undefined values of {listing(broken)}. Check the priors."
            )
        latent = Latent(design, np.random.default_rng([self.method.seed, 1]))
        draws |= latent.beside(draws) if program.plain else latent.draw(draws)
        self.largest_term = latent.largest_term
        added = [name for name in program.added(given) if name not in outputs]
        kept = [*outputs, *added, "log_likelihood"]
        return {name: _compact(draws.pop(name)) for name in kept}, added


def _compact(draws: Array) -> Array:
    large = draws[0].size > LARGEST_IN_DOUBLE and draws.dtype == float
    return np.ascontiguousarray(draws, np.float32 if large else None)


def _thinned(statistics: Draws, stride: int) -> Draws:
    """One [chain, draw] in `stride`, each with the divergences of those that it stands for."""
    kept = {name: np.ascontiguousarray(v[:, ::stride]) for name, v in statistics.items()}
    firsts = np.arange(0, statistics["diverging"].shape[1], stride)
    return kept | {"diverging": np.logical_or.reduceat(statistics["diverging"] > 0, firsts, axis=1)}


def _joined(earlier: Posterior, later: Draws, stride: int) -> Draws:
    """Each chain's later draws after one in `stride` of its earlier ones."""

    def join(name: str) -> Array:
        parts = [
            earlier.by_chain(earlier.draws[name])[:, ::stride],
            earlier.by_chain(later.pop(name)),
        ]
        joined = np.concatenate(parts, axis=1)
        return joined.reshape(joined.shape[0] * joined.shape[1], *joined.shape[2:])

    return {name: join(name) for name in list(later)}
