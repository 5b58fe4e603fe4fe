"""Whether the outcomes have the spread, the zeros and the tail that the model gives them."""

import numpy as np
from scipy import special

from stanmm.diagnostics import causes
from stanmm.diagnostics.agreement import LEVEL, limit
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.replicates import Discrepancy
from stanmm.errors import listing

LEAST_SD_RATIO = 1.25  # dropout that depends on the outcome can narrow the spread by less
LEAST_EXCESS_ZEROS = 0.05
TAIL_LEVEL = 0.05  # a mean is fitted to the data that test it, so false alarms are far rarer


def _refuse_binary(evidence: Evidence) -> None:
    if all(part.binary for part in evidence.design.parts):
        raise NotMade("an outcome of 0 or 1 has only its mean to get wrong")


def spread(evidence: Evidence) -> list[str]:
    _refuse_binary(evidence)
    replicates, reference = evidence.replicates, evidence.trial.arms[0]
    ratios = {
        f"the SD in {arm} is {np.exp(found.observed):.2f} times that in {reference}, against "
        f"{np.exp(found.expected):.2f} in the model": found
        for arm, found in replicates.spread_by_arm.items()
    }
    levels = {"the outcomes'": replicates.spread, "a subject's": replicates.spread_within_subjects}
    ratios |= {
        f"{whose} SD is {np.exp(found.gap):.2f} times the model's": found
        for whose, found in levels.items()
        if found
    }

    def fails(found: Discrepancy) -> bool:
        large = abs(found.gap) > np.log(LEAST_SD_RATIO)
        return bool(large and abs(found.score) > limit(len(ratios)))

    if not (failed := [text for text, found in ratios.items() if fails(found)]):
        return []
    return [
        f"The model does not reproduce the spread of {evidence.trial.modelled}: "
        f"{'; '.join(failed[:3])}. The intervals can then be too narrow or too wide. "
        + causes.of_wrong_spread(evidence)
    ]


def zeros(evidence: Evidence) -> list[str]:
    _refuse_binary(evidence)
    if evidence.trial.y.min() != 0:
        raise NotMade("zero is not the lowest outcome")
    shares = evidence.replicates.zeros
    failed = [
        f"{found.observed:.0%} {what}, against {found.expected:.0%} in the model"
        for what, found in shares.items()
        if found.score > limit(len(shares)) and found.gap > LEAST_EXCESS_ZEROS
    ]
    if not failed:
        return []
    return [
        f"The data have more zeros than the model gives: {'; '.join(failed[:3])}. "
        + causes.of_wrong_spread(evidence)
    ]


def upper_tail(evidence: Evidence) -> list[str]:
    """A model of the logs can fit them well and still miss the mean, which rests on the tail."""
    trial = evidence.trial
    if not any(part.logged for part in evidence.design.parts):
        return []
    in_arm = np.eye(len(trial.arms))[trial.frame["_arm"]]
    observed, *others = evidence.replicates.fitted @ (in_arm / in_arm.sum(axis=0))
    logged = np.log(np.maximum([observed, *others], 1e-300))
    cut = -special.ndtri(TAIL_LEVEL / 2 / len(trial.arms))
    gaps = [
        f"{np.median(others, axis=0)[a]:.3g} against {observed[a]:.3g} in {arm}"
        for a, arm in enumerate(trial.arms)
        if abs(Discrepancy.of(logged[:, a]).score) > cut
    ]
    if not gaps:
        return []
    return [
        f"The model does not reproduce the mean of {trial.outcome} over the rows seen: "
        f"{listing(gaps)}. Likely cause: the upper tail is not lognormal, or differs by arm, so "
        "effects on the mean may be wrong and too precise. Report the direct estimate for the mean."
    ]


def proportional_odds(evidence: Evidence) -> list[str]:
    """One odds ratio stands for every cut of the grades, so each cut's difference is tested."""
    replicates, trial, gaps = evidence.replicates, evidence.trial, {}
    later = replicates.visit >= min(1, replicates.visit.max())
    reference, *others = (later & (replicates.arm == a) for a in range(len(trial.arms)))
    for place, grade in enumerate(np.unique(trial.y)[1:], 1):
        above = replicates.fitted >= grade
        for arm, own in zip(trial.arms[1:], others, strict=True):
            if own.any() and reference.any():
                difference = above @ (own / own.sum() - reference / reference.sum())
                gaps[arm, place] = Discrepancy.of(difference, 1 / min(own.sum(), reference.sum()))
    if not gaps:
        raise NotMade("the model compares no arms")
    (arm, place), worst = max(gaps.items(), key=lambda item: abs(item[1].score))
    return [
        f"The share of outcomes above the lowest {place} of the grades differs between {arm} and "
        f"{trial.arms[0]} by {worst.observed:.2f}, against {worst.expected:.2f} in the model, so "
        "the effects on single grades can be wrong. Likely cause: the odds are not proportional "
        '(split the outcome at the grade that matters, and set family = "bernoulli").'
    ] * bool(abs(worst.score) > limit(len(gaps)))


def spread_and_tail(evidence: Evidence) -> list[str]:
    return spread(evidence) + upper_tail(evidence)


SPREAD = Check(
    "spread",
    "the SD of the outcomes, that within subjects, and each arm's over the reference arm's are "
    f"within a factor of {LEAST_SD_RATIO} of their replicates', or within chance of them at a "
    f"level of {LEVEL:.0%}; a lognormal tail gives each arm its mean",
    spread_and_tail,
)
ZEROS = Check(
    "zeros",
    f"the share of zeros in each arm, and of subjects with only zeros, is at most "
    f"{100 * LEAST_EXCESS_ZEROS:.0f} points above that of replicates, or within chance of it",
    zeros,
)
ODDS = Check(
    "proportional odds",
    "at each cut of the grades, the difference between arms in the share above it is within chance "
    f"of its replicates', at a level of {LEVEL:.0%}",
    proportional_odds,
)
