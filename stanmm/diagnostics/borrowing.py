"""Whether the trial's own controls are like the earlier ones that it borrows from."""

from dataclasses import replace

import numpy as np
from scipy import special

from stanmm.diagnostics import sampling
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.posterior.borrowing import NO_SECOND_FIT

LEVEL = 0.05


def _alone(evidence: Evidence) -> Evidence:
    if evidence.design.historical is None:
        return evidence
    if evidence.fit._alone is None:
        raise NotMade(NO_SECOND_FIT)
    return evidence.without_borrowing


def without_borrowing(check: Check[Evidence]) -> Check[Evidence]:
    """The same check of the trial alone. Borrowing rightly moves an estimate away from the direct
    one, and a check of the model's form would put that down to the formula.
    """
    return replace(check, look=lambda evidence: check.look(_alone(evidence)))


def _conflict(evidence: Evidence) -> list[str]:
    """Two tail probabilities of the difference between the trial's mean and the predicted one
    (Marshall and Spiegelhalter 2007): at each visit, and for the change from the first to the last.
    """
    prior, alone, trial = evidence.fit._historical(), _alone(evidence), evidence.trial
    means = alone.fit._reference_draws(prior.times)
    linked = special.logit(np.clip(means, 1e-12, 1 - 1e-12)) if prior.binary else means
    units, clock = np.eye(len(prior.times)), trial.layout.time
    rows = np.vstack([units, *[units[-1] - units[0]] * (len(prior.free) > 1)])
    below = np.array([prior.history.mapped(row[None]).cdf(linked @ row).mean() for row in rows])
    worst = int(np.argmax(np.abs(below - 0.5)))
    found = [f"In the fit without borrowing: {text}" for text in sampling.MIXING(alone).warnings]
    if 2 * min(below[worst], 1 - below[worst]) * len(rows) > LEVEL:
        return found
    if worst < len(units):
        predicted = prior.history.mapped(units[[worst]])
        low, high = (prior.to_outcome(predicted.quantile(chance)) for chance in (0.025, 0.975))
        what = (
            f"the mean of {trial.arms[0]}{f' at {clock} {prior.labels[worst]}' * bool(clock)} is "
            f"{means[:, worst].mean():.3g}, and they predict {low:.3g} to {high:.3g}"
        )
    else:
        first, last = prior.labels[0], prior.labels[-1]
        what = f"the change in {trial.arms[0]} from {clock} {first} to {last} is unlike theirs"
    weight = float(prior.weight(evidence.fit.draws).mean())
    less = f" To borrow less, raise robust = {prior.robust:g} in [historical]." * (weight > 0.01)
    return [
        f"The trial's own controls conflict with the historical ones: {what}. The earlier studies "
        f"keep {weight:.0%} of the prior's weight, and can bias the effect. Check that they had "
        "the same outcome, units and kind of patients, and report the effect from the trial alone "
        f"too (fit.borrowing()).{less}",
        *found,
    ]


CONFLICT = Check(
    "historical controls",
    "the reference arm's mean in the trial alone is as near what the earlier studies predict as "
    f"chance allows, at a level of {LEVEL:.0%}",
    _conflict,
)
