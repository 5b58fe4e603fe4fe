"""More draws for a finished fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from stanmm.errors import InputError
from stanmm.inference.chains import Chains
from stanmm.inference.fitting import run_rounds
from stanmm.inference.progress import Progress
from stanmm.inference.rounds import Round
from stanmm.inference.tuning import tune
from stanmm.model.options import Sampler
from stanmm.posterior.posterior import Posterior
from stanmm.stan.layout import without_comments
from stanmm.stan.program import Program, write_program


def _same_posterior(fit: Posterior, program: Program) -> bool:
    """Whether this release would sample the program, and the data, that gave the fit's draws."""
    if without_comments(program.code).split() != without_comments(fit.code).split():
        return False
    if fit.info.get("conditional_loo") or not set(fit.design.outputs()) <= set(fit.draws):
        return False
    return all(
        np.size(now) == np.size(fit.stan_data[name])
        and np.allclose(np.ravel(now), np.ravel(fit.stan_data[name]), rtol=1e-6, atol=1e-9)
        for name, now in fit.design.stan_data(program.plain).items()
        if name in fit.stan_data and name != "guarded"
    )


def extend_fit(fit: Posterior, draws: int, progress: Progress) -> Posterior:
    """The fit with `draws` more in each chain. A thinned fit runs long enough to keep as many."""
    if not (draws := Sampler.from_table("extend()", {"draws": draws}).draws or 0):
        raise InputError("extend() needs the number of draws to add to each chain.")
    info, sampler = fit.info, fit.model.sampler
    stride = info.get("stride", 1)
    design = fit.design.with_sampler(replace(sampler, draws=draws * stride, cores=None))
    plain = write_program(design, plain=True) if info.get("plain") else None
    program = Program(design, fit.code if info["edited"] else plain)
    if not _same_posterior(fit, program):
        raise InputError(
            "Another release of stanmm made this fit, with another Stan program, and draws of the "
            "two cannot be joined. Fit it again, with fit.model.fit(draws=...)."
        )
    tuning = tune(program)

    def rounds() -> Iterator[Chains]:
        for guarded in (tuning.guarded or info.get("guarded", True), True):
            chains = Chains(program, replace(tuning, guarded=guarded), progress)
            chains.go_on_from(fit)
            chains.next_round = Round(draws * stride, stride=stride)
            yield chains
            if not chains.near_overflow:
                return

    longer = run_rounds(rounds(), info.get("seconds", 0.0))
    longer._alone = fit._alone and extend_fit(fit._alone, draws, progress)
    return longer
