"""From a design to its posterior."""

import platform
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib import metadata
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.engines import Run, start_engine
from stanmm.errors import InputError, SamplingError, listing
from stanmm.inference.alternating import Alternating, sweeps_pay
from stanmm.inference.fractional import run_bootstrap
from stanmm.inference.rounds import FIRST_DRAWS, next_round, with_more_atoms
from stanmm.inference.run import (
    check_draws_fit,
    continued,
    first_request,
    usual_draws,
    with_defaults,
    with_smaller_steps,
)
from stanmm.likelihood.latent import Latent
from stanmm.model.design import Design
from stanmm.model.options import Sampler
from stanmm.posterior.posterior import Posterior
from stanmm.stan.layout import declared
from stanmm.stan.program import Program
from stanmm.version import __version__

LARGEST_UNGUARDED_TERM = 500
LARGEST_IN_DOUBLE = 2000  # values of one variable in a draw
DRAWN_BACK = {"subject_effect", "cluster", "path"}


def _compact(draws: Array) -> Array:
    large = draws[0].size > LARGEST_IN_DOUBLE and draws.dtype == float
    return np.ascontiguousarray(draws, np.float32 if large else None)


def _complete(
    program: Program, run: Run, seed: Any, stride: int = 1
) -> tuple[Draws, list[str], float]:
    """The draws that a fit keeps, the variables that an edit added, and `Latent.largest_term`.

    The run's own draws are used up.
    """
    design, given = program.design, list(run.draws)
    draws = {name: np.concatenate(run.draws.pop(name)[:, ::stride]) for name in given}
    outputs = design.outputs()
    derived = {f"{bound.stem}_effect" for bound in design.by_cluster if not program.plain}
    if lacking := set(outputs) - set(draws) - DRAWN_BACK - derived:
        raise InputError(f"The edited program must still declare {listing(sorted(lacking))}.")
    if derived:
        cells = sum(draws[f"{bound.stem}_z"][0].size for bound in design.by_cluster)
        pieces = [design.derived(chunk) for chunk in chunks(draws, cells)]
        draws |= {
            name: np.concatenate([p[name] for p in pieces], dtype=np.float32) for name in derived
        }
    if broken := [name for name in outputs if name in draws and np.isnan(draws[name]).any()]:
        raise SamplingError(
            f"A chain gave undefined values of {listing(broken)}. Check the priors."
        )
    latent = Latent(design, np.random.default_rng([seed, 1]))
    draws |= latent.beside(draws) if program.plain else latent.draw(draws)
    sections = ("parameters", "transformed parameters", "generated quantities")
    written = {name for block in sections for name in declared(program.written, block)}
    added = [name for name in given if program.edited and name not in written | set(outputs)]
    kept = [*outputs, *added, "log_likelihood"]
    return {name: _compact(draws.pop(name)) for name in kept}, added, latent.largest_term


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


def _fits(program: Program, sampler: Sampler, progress: bool) -> Iterator[Posterior]:
    """The fit so far, after each round. `sampler` describes the first."""
    design, data, given = program.design, program.data, program.design.model.sampler
    versions = {name: metadata.version(name) for name in ("numpy", "pandas", "formulaic", "arviz")}
    info: dict[str, Any] = {
        "engine": "Bayesian bootstrap",
        "compile_seconds": 0.0,
        "seed": sampler.seed,
        "edited": program.edited,
        "plain": program.plain,
        "versions": {"stanmm": __version__, "Python": platform.python_version(), **versions},
    }
    if design.model.options.bootstrap:
        run = run_bootstrap(design, sampler)
        draws, info["added"], _ = _complete(program, run, sampler.seed)
        yield Posterior(design, draws, run.statistics, program.code, data, info)
        return
    clusters = design.clusters
    faster = {"guarded": 0} if clusters and not clusters.guarded else {}
    engine = start_engine(sampler.engine, program.code, data | faster, progress)
    info |= {"engine": engine.status()[1], "compile_seconds": engine.compile_seconds}
    info |= {"fallback": engine.fallback, "guarded": not faster, "retries": 0}
    info["swept"] = design.swept
    if design.swept:
        engine = Alternating(engine, program)
    request, seed = first_request(program, engine, sampler, progress), sampler.seed
    kept: Posterior | None = None
    stride = 1
    while True:
        run = engine.sample(request)
        following = continued(program, request, run)
        statistics = _thinned(run.statistics, stride)
        draws, info["added"], largest = _complete(program, run, seed, stride)
        if clusters and faster and not largest < LARGEST_UNGUARDED_TERM:
            clusters.guarded = True  # the fast sum came near overflow, which could bias it
            yield from _fits(program, sampler, progress)
            return
        info |= {"iterations": request.draws, "stride": stride}
        if kept:
            info["iterations"] += kept.info["iterations"]
            draws = _joined(kept, draws, stride // kept.info["stride"])
            earlier = _thinned(kept.statistics, stride // kept.info["stride"])
            statistics = {n: np.hstack([earlier[n], v]) for n, v in statistics.items()}
        kept = Posterior(design, draws, statistics, program.code, data, dict(info))
        yield kept
        more = None if given.draws else next_round(kept, given.target_accept is None)
        if more is None:
            return
        if progress:
            print(more.why, file=sys.stderr)
        if more.shrink < 1:
            kept, info["retries"] = None, info["retries"] + 1
            following = with_smaller_steps(program, following, more.shrink)
        request, seed, stride = replace(following, draws=more.draws), following.seed, more.stride


def _attempt(design: Design, code: str | None, progress: bool) -> Iterator[Posterior]:
    """Settle the sampler's settings, and give the fit after each round."""
    program, given = Program(design, code), design.model.sampler
    if design.clusters:
        written = not (program.edited or program.plain)
        design.clusters.guarded |= not written
        design.clusters.swept = written and sweeps_pay(design)
    sampler = with_defaults(given, design, program.plain)
    if sampler.draws or program.edited:
        sampler = replace(sampler, draws=sampler.draws or usual_draws(design))
        design.model.sampler = sampler
    else:  # what the rounds decide stays open, so that the fit's own model repeats them
        design.model.sampler = replace(sampler, target_accept=given.target_accept)
        sampler = replace(sampler, draws=FIRST_DRAWS)
    check_draws_fit(design, sampler)
    if design.model.options.bootstrap and program.edited:
        raise InputError(
            'The bootstrap does not run Stan. To fit edited code set method = "quasi".'
        )
    return _fits(program, sampler, progress)


def fit_design(design: Design, code: str | None = None, progress: bool = False) -> Posterior:
    """An interrupt after the first round carries the draws so far as its attribute `fit`."""
    began, fit = time.perf_counter(), None
    fits = _attempt(design, code, progress)
    may_grow = design.clusters and design.clusters.may_grow and not design.model.sampler.draws
    try:
        while (later := next(fits, None)) is not None:
            fit = later
            fit.info["seconds"] = time.perf_counter() - began
            if may_grow and (wider := with_more_atoms(fit)):
                design, why = wider
                if progress:
                    print(why, file=sys.stderr)
                fits = _attempt(design, code, progress)
    except KeyboardInterrupt as interrupt:
        if fit is not None:
            fit.info["unfinished"] = True
            vars(interrupt)["fit"] = fit
        raise
    assert fit is not None
    return fit
