"""Whether a fit with no set number of draws goes on, for how long, at what step size, and
with how many atoms.
"""

import math
from dataclasses import dataclass

from stanmm.common import tuning_constants as constants
from stanmm.diagnostics.sampling import HYPERPARAMETER_R_HAT, hyperparameters, truncation
from stanmm.inference.tuning import BYTES_PER_VALUE, Tuning, usual_draws
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import OF_CLUSTERS, convergence
from stanmm.trial.visits import shown


@dataclass(frozen=True)
class Round:
    """`draws` is per chain. With a `step_factor` below 1, they replace the draws so far.

    One draw in `stride` is kept, of these and of those so far.
    """

    draws: int
    why: str = ""
    step_factor: float = 1.0
    stride: int = 1


def shortfalls(fit: Posterior) -> dict[str, tuple[float, str]]:
    """About how many times the draws so far each slow quantity needs, and what it lacks."""
    effects, loose = fit._tables.contrast_draws(), hyperparameters(fit)
    usual, rough = (constants.GOAL_ESS, constants.GOAL_R_HAT), (0, HYPERPARAMETER_R_HAT)
    rows = [
        (str(name), dict(row), rough if name in loose else usual)
        for name, row in fit.summary().iterrows()
    ]
    rows += [
        (
            f"{arms} at {shown(time, fit.design.trial.visits)} ({scale})",
            convergence(draws),
            (constants.GOAL_EFFECT_ESS, constants.GOAL_R_HAT),
        )
        for (arms, time, scale), draws in effects.items()
    ]
    found = {}
    for name, row, (goal, highest) in rows:
        ess, r_hat = row["ess_bulk"], row["r_hat"]  # NaN for a constant, which needs nothing
        if r_hat > highest:
            found[name] = ((r_hat - 1) / (highest - 1), f"{name} has an R-hat of {r_hat:.4f}")
        if ess < goal and goal / ess > found.get(name, (0,))[0]:
            found[name] = (goal / ess, f"{name} has {ess:.0f} effective draws of {goal}")
    return found


def _within_reach(fit: Posterior) -> list[tuple[float, str]]:
    """The shortfalls that are worth more draws. Those of the clusters alone may not be."""
    usual, lacking = usual_draws(fit.design), shortfalls(fit)
    # Half the goal's ESS lifts the warning. With many subjects, draws cost too much to go so far.
    reach = (
        usual
        if len(fit.design.trial.subjects) > constants.MANY_SUBJECTS
        else 2 * constants.CAP * usual
    )
    far = {name for name, (need, _) in lacking.items() if fit.info["iterations"] * need > reach}
    dropped = OF_CLUSTERS if far & OF_CLUSTERS else set()
    return [lack for name, lack in lacking.items() if name not in dropped]


def may_restart(tuning: Tuning, retries: int) -> bool:
    """Whether a divergence would start the chains again, with smaller steps."""
    return tuning.in_rounds and tuning.may_shrink_steps and retries < constants.RETRIES


def next_round(fit: Posterior, tuning: Tuning) -> Round | None:
    """None when the cap is reached, or every goal is met that is within reach."""
    done, cap, first = (
        fit.info["iterations"],
        constants.CAP * usual_draws(fit.design),
        constants.FIRST_DRAWS,
    )
    if done >= cap:
        return None
    diverged = int(fit.statistics["diverging"].sum())
    if diverged and may_restart(tuning, fit.info["retries"]):
        why = f"Sampling again with smaller steps: {diverged} of the transitions diverged."
        return Round(first, why, constants.STEP_FACTOR)
    if not (lacking := _within_reach(fit)):
        return None
    need, lack = max(lacking)
    growth = min(max(constants.GROWTH_MARGIN * need, constants.LEAST_GROWTH), constants.MOST_GROWTH)
    room = constants.ROUND_BYTES / (BYTES_PER_VALUE * tuning.values_per_draw * fit.chains)
    total = min(50 * math.ceil(min(done * growth, done + max(room, first)) / 50), cap)
    stride = 2 ** max(math.ceil(math.log2(total / max(constants.MOST_KEPT / fit.chains, first))), 0)
    return Round(total - done, f"Sampling on to {total:,} draws a chain: {lack}.", stride=stride)


def with_more_atoms(fit: Posterior) -> tuple[Design, str] | None:
    """Where the truncation binds: the same model with more atoms, and why."""
    clusters = fit.design.clusters
    if not clusters or not (how := truncation(clusters, fit.draws)):
        return None
    if (atoms := math.ceil(constants.ATOM_GROWTH * clusters.atoms)) > constants.MOST_ATOMS:
        return None
    spec = fit.model.to_dict()
    spec["subject_effects"]["atoms"] = atoms
    design = Design(fit.model.from_dict(spec), fit.design.other_studies)
    return design, f"Sampling again with {atoms} atoms: {how}."
