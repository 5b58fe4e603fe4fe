"""From a design to its posterior, in rounds of sampling."""

import time
from collections.abc import Iterator
from dataclasses import replace

from stanmm.diagnostics.collapse import refuse_collapse
from stanmm.inference.chains import Chains
from stanmm.inference.journal import Journal
from stanmm.inference.progress import Progress
from stanmm.inference.rounds import next_round, with_more_atoms
from stanmm.inference.tuning import tune
from stanmm.model.design import Design
from stanmm.posterior.arviz_adapter import load_arviz
from stanmm.posterior.posterior import Posterior
from stanmm.stan.program import Program


def _rounds(
    design: Design, code: str | None, progress: Progress, journal: Journal | None
) -> Iterator[Chains]:
    """The chains to advance in each round. Three findings send the sampling back to its start."""

    def start(design: Design) -> Chains:
        program = Program(design, code)
        return Chains(program, tune(program), progress, journal)

    atoms_open = design.clusters is not None and design.clusters.may_grow
    chains = start(design)
    while True:
        yield chains
        if chains.near_overflow:  # 1. the fast sum over clusters was not safe
            progress.say("Sampling again with a slower sum over clusters, which cannot overflow.")
            chains = Chains(chains.program, replace(chains.tuning, guarded=True), progress, journal)
            continue
        fit = chains.so_far
        assert fit is not None
        if not chains.tuning.in_rounds:
            return
        if atoms_open and (wider := with_more_atoms(fit)):  # 2. the mixture has too few atoms
            design, why = wider
            progress.say(why)
            chains = start(design)
        elif more := next_round(fit, chains.tuning):  # 3. divergences, or else too few draws
            chains.next_round = more
        else:
            return


def run_rounds(rounds: Iterator[Chains], earlier_seconds: float = 0.0) -> Posterior:
    """Advance the chains of each round. An interrupt carries any draws as its attribute `fit`."""
    load_arviz()  # if it cannot load, that must not come out after the sampling
    began, fit, chains = time.perf_counter() - earlier_seconds, None, None
    try:
        for chains in rounds:
            began -= chains.advance()
            fit = chains.join() or fit
    except KeyboardInterrupt as interrupt:
        if fit := (chains and chains.join()) or fit:
            fit.info["unfinished"] = True
            vars(interrupt)["fit"] = fit
        raise
    finally:
        if fit is not None:
            fit.info["seconds"] = time.perf_counter() - began
    assert fit is not None
    return fit


def fit_design(
    design: Design,
    code: str | None = None,
    progress: Progress | None = None,
    journal: Journal | None = None,
) -> Posterior:
    """Sample the posterior. `design` is left as it was; the result's own has the settled settings.

    With a `journal`, the draws are saved as they come, and those already in it are used.
    """
    refuse_collapse(design)
    return run_rounds(_rounds(design, code, progress or Progress(), journal))


def fit_with_comparison(
    design: Design, code: str | None, progress: Progress, journal: Journal | None
) -> Posterior:
    """As `fit_design`. A trial that borrows from historical controls is also fitted alone.

    Reweighting the first fit would not do, since the trial alone has the wider posterior.
    """
    fit = fit_design(design, code, progress, journal)
    if design.historical and not fit.info["edited"]:
        progress.say("Fitting the trial again without the historical controls, for comparison.")
        sampler = replace(design.model.sampler, seed=fit.model.sampler.seed)
        try:
            alone = design.with_sampler(sampler).without_historical()
            fit._alone = fit_design(alone, None, progress, journal)
        except KeyboardInterrupt as interrupt:  # the draws to keep are those that were asked for
            vars(interrupt)["fit"] = fit
            raise
    return fit
