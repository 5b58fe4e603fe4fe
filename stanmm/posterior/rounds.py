"""Whether a fit with no set number of draws goes on, for how long, and at what step size."""

import math
from dataclasses import dataclass, replace

from stanmm.errors import InputError
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import convergence
from stanmm.sampling.run import check_draws_fit, usual_draws

FIRST_DRAWS = 500
GOAL_R_HAT, GOAL_ESS, GOAL_EFFECT_ESS = 1.01, 400, 1000
CAP = 2  # times the usual draws
LEAST_GROWTH, MOST_GROWTH, MARGIN = 1.5, 3.0, 1.2
RETRIES, SHRINK = 2, 0.6


@dataclass
class Round:
    """`draws` is per chain. With a `shrink` below 1, they replace the draws so far."""

    draws: int
    why: str
    shrink: float = 1.0


def shortfall(fit: Posterior) -> tuple[float, str]:
    """About how many times the draws so far the slowest quantity needs, and what it lacks."""
    effects = fit._tables.contrasts(None, None)[0]
    rows = [(str(name), dict(row), GOAL_ESS) for name, row in fit.summary().iterrows()]
    rows += [
        (f"{arms} at {time:g} ({scale})", convergence(draws), GOAL_EFFECT_ESS)
        for (arms, time, scale), draws in effects.items()
    ]
    needs = [(0.0, "")]
    for name, row, goal in rows:
        ess, r_hat = row["ess_bulk"], row["r_hat"]  # NaN for a constant, which needs nothing
        if ess < goal:
            needs.append((goal / ess, f"{name} has {ess:.0f} effective draws of {goal}"))
        if r_hat > GOAL_R_HAT:
            needs.append(((r_hat - 1) / (GOAL_R_HAT - 1), f"{name} has an R-hat of {r_hat:.3f}"))
    return max(needs)


def next_round(fit: Posterior, may_shrink: bool) -> Round | None:
    """None when the goals are met, or the cap or the machine's memory is reached."""
    kept, usual = fit.statistics["lp"].shape[1], usual_draws(fit.design)
    diverged = int(fit.statistics["diverging"].sum())
    if diverged and may_shrink and fit.info["retries"] < RETRIES and kept <= usual:
        why = f"Sampling again with smaller steps: {diverged} of the transitions diverged."
        return Round(FIRST_DRAWS, why, SHRINK)
    if kept >= CAP * usual:
        return None
    need, lack = shortfall(fit)
    if not lack:
        return None
    growth = min(max(MARGIN * need, LEAST_GROWTH), MOST_GROWTH)
    total = min(50 * math.ceil(kept * growth / 50), CAP * usual)
    try:
        check_draws_fit(fit.design, replace(fit.model.sampler, draws=total))
    except InputError:
        return None
    return Round(total - kept, f"Sampling on to {total:,} draws a chain: {lack}.")
