"""Everything that is decided about a fit before its first draw."""

import os
import secrets
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stanmm.common import tuning_constants as constants
from stanmm.common.limits import check_memory
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.sweep_choice import sweeps_for
from stanmm.inference.sweeps import Sweeps
from stanmm.model.design import Design
from stanmm.model.options import Sampler
from stanmm.priors.pilot_estimates import Pilot
from stanmm.stan.program import Program
from stanmm.terms.elements import Elements

BOOTSTRAP_REPLICATES = 20_000
PLAIN_ITERATIONS = 1000
BYTES_PER_VALUE = 24  # a double, and the copies that reading and reshaping the draws make


@dataclass(frozen=True)
class Tuning:
    """How a program is to be sampled. None of it changes the posterior.

    | attribute | says |
    | --- | --- |
    | `pilot` | the rough estimates behind the starts and the sampler's coordinates |
    | `sampler` | the settings of the first round; only `max_depth` can be left open |
    | `in_rounds` | sampling goes on until there are enough draws |
    | `may_shrink_steps` | divergences may restart the chains with smaller steps |
    | `gibbs` | a blocked Gibbs sampler moves the clusters between the draws of NUTS |
    | `held` | the parameters that NUTS leaves to that sampler, if any |
    | `guarded` | Stan sums over clusters by `log_sum_exp`, which is slower but cannot overflow |
    | `values_per_draw` | about how many numbers one draw holds |
    """

    pilot: Pilot
    sampler: Sampler
    in_rounds: bool
    may_shrink_steps: bool
    gibbs: bool
    held: frozenset[str]
    guarded: bool
    values_per_draw: int

    @property
    def settled(self) -> Sampler:
        """The settings that repeat the fit. What its rounds decide is left open."""
        if not self.in_rounds:
            return self.sampler
        target = None if self.may_shrink_steps else self.sampler.target_accept
        return replace(self.sampler, draws=None, target_accept=target)


def tune(program: Program) -> Tuning:
    design, given = program.design, program.design.model.sampler
    pilot = fit_pilot(design)
    own_mixture = design.clusters is not None and not (program.edited or program.plain)
    sweeps = sweeps_for(design) if own_mixture else None
    sampler = with_defaults(given, design, program.plain, sweeps)
    in_rounds = not (sampler.draws or program.edited)
    draws = constants.FIRST_DRAWS if in_rounds else sampler.draws or usual_draws(design)
    tuning = Tuning(
        pilot,
        replace(sampler, draws=draws),
        in_rounds,
        may_shrink_steps=given.target_accept is None,
        gibbs=sweeps is not None,
        held=sweeps.held(design) if sweeps else frozenset(),
        guarded=not own_mixture or pilot.largest_log_likelihood > constants.LARGEST_UNGUARDED_PILOT,
        values_per_draw=_values_per_draw(design, pilot),
    )
    _check_draws_fit(design, tuning)
    return tuning


def new_seed() -> int:
    return secrets.randbits(31)


def usual_draws(design: Design) -> int:
    """A chain's draws where rounds cannot decide. Models with cheap draws get more of them."""
    return 1000 if design.likelihood.explicit or len(design.trial.y) > 20_000 else 2000


def with_defaults(
    sampler: Sampler, design: Design, plain: bool, sweeps: type[Sweeps] | None
) -> Sampler:
    """Settings with nothing left open but `max_depth`, and `draws` where rounds can decide it."""
    draws = -(-BOOTSTRAP_REPLICATES // sampler.chains) if design.model.options.bootstrap else None
    # The SD of element effects is often weakly informed, and its long tail needs small steps.
    elements = bool(design.terms_of(Elements))
    if plain:  # nothing is integrated out or whitened, so it needs Stan's usual lengths
        warmup, draws, target = PLAIN_ITERATIONS, PLAIN_ITERATIONS, 0.9
    elif sweeps and sweeps.held(
        design
    ):  # the Gibbs sampler does the slow part, so small steps cost little
        warmup, target = 100, 0.9
    elif design.historical:  # its prior has a sharp peak on a wide base
        warmup, target = 400, 0.95
    elif design.clusters:
        warmup, target = 100 if sweeps else 300, 0.85 if elements else 0.75
    else:
        warmup, target = (400, 0.9) if elements else (300, 0.8)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    defaults: dict[str, Any] = {
        "seed": new_seed(),
        "warmup": warmup,
        "draws": draws,
        "target_accept": target,
        "cores": min(sampler.chains, cores or 1),
    }
    return replace(sampler, **{k: v for k, v in defaults.items() if getattr(sampler, k) is None})


def _values_per_draw(design: Design, pilot: Pilot) -> int:
    starts = design.starts(pilot, np.random.default_rng(0))
    subjects, rows = len(design.trial.subjects), len(design.trial.y)
    return sum(map(np.size, starts.values())) + subjects - (0 if design.paths else rows)


def _check_draws_fit(design: Design, tuning: Tuning) -> None:
    """Refuse a run whose draws would not fit in memory. A mixture holds its warm-up's too."""
    sampler, values = tuning.sampler, tuning.values_per_draw
    total = sampler.chains * max(sampler.draws or 0, (sampler.warmup or 0) * bool(design.clusters))
    check_memory(
        BYTES_PER_VALUE * values * total,
        f"{total:,} draws of {values:,} values",
        "Use fewer draws or chains.",
    )
