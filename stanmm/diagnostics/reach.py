"""Whether an effect is reported for times, or for people, beyond those that the trial saw."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from stanmm.diagnostics.evidence import Evidence
from stanmm.errors import listing
from stanmm.estimand.arms import pooled
from stanmm.estimand.contrasts import pairs
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import as_times, shown

SLACK = 0.1  # of the trial's length
LEAST_WIDENING = 1.25


def extrapolated(design: Design, times: Iterable[float]) -> list[str]:
    """A study of a series is left alone, since it is asked for the times of the others."""
    trial, times = design.trial, list(times)
    last = pd.Series(trial.time).groupby(trial.arm[trial.subject]).max()
    short = last[last + SLACK * np.ptp(trial.time) < max(times, default=-np.inf)]
    if short.empty or design.other_studies:
        return []
    whose = "" if len(short) == len(last) else f" in {listing(trial.arms[a] for a in short.index)}"
    return [
        f"No outcome{whose} was seen after time {shown(short.max(), trial.visits)}, "
        f"so results up to {shown(max(times), trial.visits)} are extrapolated: they rest on the "
        "formula's curve, which no check can test there. Set times and windows in [effects] to "
        "those that every arm reached."
    ]


def beyond_the_visits(evidence: Evidence) -> list[str]:
    design = evidence.design
    ends = [end for window in design.model.reporting.windows or [] for end in window]
    return extrapolated(design, [*evidence.asked.times, *as_times(design.trial.visits, ends)])


def widening(evidence: Evidence) -> float:
    """How much wider the last effect would be if the mix of covariates were uncertain too.

    Margins hold that mix at the trial's, as least-squares means do. The population's average effect
    has a further variance: that of the subjects' own effects, over their number (Imbens 2004).
    """
    design, trial, widest = evidence.design, evidence.trial, 1.0
    if not (trial.of_kind(Kind.BASELINE) and evidence.asked.times) or len(design.parts) > 1:
        return widest
    (fixed,), first = design.fixed, trial.frame.drop_duplicates("_subject")
    beta, times = evidence.fit.draws[fixed.stem], [max(evidence.asked.times)] * len(first)
    by_arm = [fixed.design(trial.at(first, times, arm)) for arm in range(len(trial.arms))]
    for one, other in pairs(design, evidence.estimand).values():
        if other is not None:
            gap = pooled(trial, one, by_arm) - pooled(trial, other, by_arm)
            between, own = (
                (gap @ beta.mean(axis=0)).var() / len(first),
                (beta @ gap.mean(axis=0)).var(),
            )
            if own > 1e-12 * between:
                widest = max(widest, float(np.sqrt(1 + between / own)))
    return widest


def beyond_the_subjects(evidence: Evidence) -> list[str]:
    factor = widening(evidence)
    return [
        "The effect differs greatly with the covariates, and its interval is for people with this "
        "trial's own mix of them. For the population that they were drawn from, it would be about "
        f"{factor:.1f} times as wide. Report the effect by subgroup too, or use the direct error."
    ] * (factor > LEAST_WIDENING)
