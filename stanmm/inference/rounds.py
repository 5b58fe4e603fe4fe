"""Whether a fit with no set number of draws goes on, for how long, at what step size, and
with how many atoms.
"""

import math
from dataclasses import dataclass

from stanmm.diagnostics.sampling import truncation
from stanmm.inference.run import BYTES_PER_VALUE, usual_draws, values_per_draw
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import OF_CLUSTERS, convergence
from stanmm.trial.visits import shown

FIRST_DRAWS = 500
GOAL_R_HAT, GOAL_ESS, GOAL_EFFECT_ESS = 1.01, 400, 1000
CAP = 3  # times the usual draws
LEAST_GROWTH, MOST_GROWTH, MARGIN = 1.4, 3.0, 1.2
RETRIES, SHRINK = 3, 0.6
MOST_KEPT = 3200
ROUND_BYTES = 5e8
MANY_SUBJECTS = 1000
ATOM_GROWTH, MOST_ATOMS = 1.5, 70


@dataclass
class Round:
    """`draws` is per chain. With a `shrink` below 1, they replace the draws so far.

    One draw in `stride` is kept, of these and of those so far.
    """

    draws: int
    why: str
    shrink: float = 1.0
    stride: int = 1


def shortfalls(fit: Posterior) -> dict[str, tuple[float, str]]:
    """About how many times the draws so far each slow quantity needs, and what it lacks."""
    effects = fit._tables.contrast_draws()
    rows = [(str(name), dict(row), GOAL_ESS) for name, row in fit.summary().iterrows()]
    rows += [
        (
            f"{arms} at {shown(time, fit.design.trial.visits)} ({scale})",
            convergence(draws),
            GOAL_EFFECT_ESS,
        )
        for (arms, time, scale), draws in effects.items()
    ]
    found = {}
    for name, row, goal in rows:
        ess, r_hat = row["ess_bulk"], row["r_hat"]  # NaN for a constant, which needs nothing
        if r_hat > GOAL_R_HAT:
            found[name] = ((r_hat - 1) / (GOAL_R_HAT - 1), f"{name} has an R-hat of {r_hat:.4f}")
        if ess < goal and goal / ess > found.get(name, (0,))[0]:
            found[name] = (goal / ess, f"{name} has {ess:.0f} effective draws of {goal}")
    return found


def _within_reach(fit: Posterior) -> list[tuple[float, str]]:
    """The shortfalls that are worth more draws. Those of the clusters alone may not be."""
    usual, lacking = usual_draws(fit.design), shortfalls(fit)
    # Half the goal's ESS lifts the warning. With many subjects, draws cost too much to go so far.
    reach = usual if len(fit.design.trial.subjects) > MANY_SUBJECTS else 2 * CAP * usual
    far = {name for name, (need, _) in lacking.items() if fit.info["iterations"] * need > reach}
    dropped = OF_CLUSTERS if far & OF_CLUSTERS else set()
    return [lack for name, lack in lacking.items() if name not in dropped]


def next_round(fit: Posterior, may_shrink: bool) -> Round | None:
    """None when the cap is reached, or every goal is met that is within reach."""
    done, cap = fit.info["iterations"], CAP * usual_draws(fit.design)
    diverged = int(fit.statistics["diverging"].sum())
    if diverged and may_shrink and fit.info["retries"] < RETRIES and done < cap:
        why = f"Sampling again with smaller steps: {diverged} of the transitions diverged."
        return Round(FIRST_DRAWS, why, SHRINK)
    if done >= cap or not (lacking := _within_reach(fit)):
        return None
    need, lack = max(lacking)
    growth = min(max(MARGIN * need, LEAST_GROWTH), MOST_GROWTH)
    room = ROUND_BYTES / (BYTES_PER_VALUE * values_per_draw(fit.design) * fit.chains)
    total = min(50 * math.ceil(min(done * growth, done + max(room, FIRST_DRAWS)) / 50), cap)
    stride = 2 ** max(math.ceil(math.log2(total / max(MOST_KEPT / fit.chains, FIRST_DRAWS))), 0)
    return Round(total - done, f"Sampling on to {total:,} draws a chain: {lack}.", stride=stride)


def with_more_atoms(fit: Posterior) -> tuple[Design, str] | None:
    """Where the truncation binds: the same model with more atoms, and why."""
    clusters = fit.design.clusters
    if not clusters or not (how := truncation(clusters, fit.draws)):
        return None
    if (atoms := math.ceil(ATOM_GROWTH * clusters.atoms)) > MOST_ATOMS:
        return None
    spec = fit.model.to_dict()
    spec["subject_effects"]["atoms"] = atoms
    design = Design(fit.model.from_dict(spec), fit.design.other_studies)
    return design, f"Sampling again with {atoms} atoms: {how}."
