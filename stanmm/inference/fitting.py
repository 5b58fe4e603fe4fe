"""From a design to its posterior, in rounds of sampling."""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace

from stanmm.diagnostics.collapse import refuse_collapse
from stanmm.inference.chains import Chains
from stanmm.inference.rounds import next_round, with_more_atoms
from stanmm.inference.tuning import tune
from stanmm.model.design import Design
from stanmm.posterior.arviz_adapter import load_arviz
from stanmm.posterior.posterior import Posterior
from stanmm.stan.program import Program


def _rounds(design: Design, code: str | None, progress: bool) -> Iterator[Posterior]:
    """The fit so far, after each round. Three findings send the sampling back to its start."""

    def start(design: Design) -> Chains:
        program = Program(design, code)
        return Chains(program, tune(program), progress)

    def say(why: str) -> None:
        if progress:
            print(why, file=sys.stderr)

    atoms_open = design.clusters is not None and design.clusters.may_grow
    chains = start(design)
    while True:
        fit = chains.advance()
        if chains.near_overflow:  # 1. the fast sum over clusters was not safe
            chains = Chains(chains.program, replace(chains.tuning, guarded=True), progress)
            continue
        yield fit
        if not chains.tuning.in_rounds:
            return
        if atoms_open and (wider := with_more_atoms(fit)):  # 2. the mixture has too few atoms
            design, why = wider
            say(why)
            chains = start(design)
        elif more := next_round(fit, chains.tuning):  # 3. divergences, or else too few draws
            say(more.why)
            chains.next_round = more
        else:
            return


def fit_design(design: Design, code: str | None = None, progress: bool = False) -> Posterior:
    """Sample the posterior. `design` is left as it was; the result's own has the settled settings.

    An interrupt after the first round carries the draws so far as its attribute `fit`.
    """
    began, fit = time.perf_counter(), None
    refuse_collapse(design)
    load_arviz()  # if it cannot load, that must not come out after the sampling
    try:
        for fit in _rounds(design, code, progress):
            fit.info["seconds"] = time.perf_counter() - began
    except KeyboardInterrupt as interrupt:
        if fit is not None:
            fit.info["unfinished"] = True
            vars(interrupt)["fit"] = fit
        raise
    assert fit is not None
    return fit
