"""From a design to its posterior."""

import platform
import time
from importlib import metadata
from typing import Any

import numpy as np

from stanmm.common.arrays import Draws, chunks
from stanmm.engines import Run, start_engine
from stanmm.errors import InputError, SamplingError, listing
from stanmm.model.design import Design
from stanmm.posterior.latent import Latent
from stanmm.posterior.posterior import Posterior
from stanmm.sampling.fractional import run_bootstrap
from stanmm.sampling.run import check_draws_fit, sample, with_defaults
from stanmm.stan.layout import declared
from stanmm.stan.program import Program
from stanmm.version import __version__

LARGEST_UNGUARDED_TERM = 500
DRAWN_BACK = {"subject_effect", "cluster", "path"}


def _complete(program: Program, run: Run, seed: Any) -> tuple[Draws, list[str], float]:
    """The draws that a fit keeps, the variables that an edit added, and `Latent.largest_term`."""
    design = program.design
    draws = {name: v.reshape(-1, *v.shape[2:]) for name, v in run.draws.items()}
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
    added = [name for name in run.draws if program.edited and name not in written | set(outputs)]
    kept = [*outputs, *added, "log_likelihood"]
    return {name: np.ascontiguousarray(draws[name]) for name in kept}, added, latent.largest_term


def fit_design(design: Design, code: str | None = None, progress: bool = False) -> Posterior:
    began = time.perf_counter()
    program = Program(design, code)
    sampler = design.model.sampler = with_defaults(design.model.sampler, design, program.plain)
    check_draws_fit(design, sampler)
    if design.clusters and (program.edited or program.plain):
        design.clusters.guarded = True
    info: dict[str, Any] = {"engine": "Bayesian bootstrap", "compile_seconds": 0.0}
    if design.model.options.bootstrap and program.edited:
        raise InputError(
            'The bootstrap does not run Stan. To fit edited code set method = "quasi".'
        )
    while True:
        data = program.data
        faster = {"guarded": 0} if design.clusters and not design.clusters.guarded else {}
        if design.model.options.bootstrap:
            run = run_bootstrap(design, sampler)
        else:
            engine = start_engine(sampler.engine, program.code, data | faster, progress)
            run = sample(program, engine, sampler, progress)
            run.statistics["diverging"] = run.statistics["diverging"] > 0
            info = {"engine": engine.status()[1], "compile_seconds": engine.compile_seconds}
            info |= {"fallback": engine.fallback, "guarded": not faster}
        draws, added, largest = _complete(program, run, sampler.seed)
        if design.clusters is None or design.clusters.guarded or largest < LARGEST_UNGUARDED_TERM:
            break
        design.clusters.guarded = True  # the fast sum came near overflow, which could bias it
    versions = {name: metadata.version(name) for name in ("numpy", "pandas", "formulaic", "arviz")}
    info |= {
        "seed": sampler.seed,
        "seconds": time.perf_counter() - began,
        "edited": program.edited,
        "plain": program.plain,
        "added": added,
        "versions": {"stanmm": __version__, "Python": platform.python_version(), **versions},
    }
    statistics = {name: np.ascontiguousarray(v) for name, v in run.statistics.items()}
    return Posterior(design, draws, statistics, program.code, data, info)
