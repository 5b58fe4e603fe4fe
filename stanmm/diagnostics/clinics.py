"""Whether a clinic's effect stays the same from one visit to the next.

Where whole clinics are treated at once, a model that wrongly holds their effects constant gives
intervals that are too narrow (Hooper, Teerenstra, de Hoop and Eldridge 2016). The statistic is the
design effect of clinic-visits: the variance of their summed residuals, over the variance that
independent residuals would give.
"""

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.diagnostics.agreement import LEVEL
from stanmm.diagnostics.check import Check, NotMade
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.replicates import Discrepancy, Replicates
from stanmm.model.design import Design
from stanmm.priors.graph import summed_by
from stanmm.terms.session import Session

LEAST_DESIGN_EFFECT = 1.5  # over that of the replicates; an SD is then 1.22 times too small
LEAST_CELL = 3  # outcomes in a clinic at a visit, on average


def clinic_terms(design: Design) -> list[Session]:
    """The terms that give each row one element, such as its clinic."""
    return [term for term in design.model.terms if isinstance(term, Session)]


def _design_effect(replicates: Replicates, clinic: Array) -> Discrepancy | None:
    """Its log. None unless clinics are seen repeatedly, and each is in one arm at each visit."""
    rows = np.flatnonzero(clinic >= 0)
    clinic, subject = clinic[rows], replicates.trial.subject[rows]
    cell = pd.factorize(clinic * (replicates.visit.max() + 1) + replicates.visit[rows])[0]
    cells, one_arm = len(set(cell)), len(set(zip(cell, replicates.arm[rows], strict=True)))
    if not 1.5 * len(set(clinic)) <= cells <= len(rows) / LEAST_CELL or one_arm > cells:
        return None
    # What is constant over time is taken out: the subject's mean, or if seen once, the clinic's.
    unit = pd.factorize(subject if len(rows) >= 1.5 * len(set(subject)) else clinic)[0]
    left = replicates.residuals(replicates.stabilised(replicates.fitted))[:, rows]
    left = left - (summed_by(left, unit) / np.bincount(unit))[:, unit]
    together, apart = (summed_by(left, cell) ** 2).sum(axis=1), (left**2).sum(axis=1)
    return Discrepancy.of(np.log((together + 1e-300) / (apart + 1e-300)))


def clinics_over_time(evidence: Evidence) -> list[str]:
    replicates, found = evidence.replicates, {}
    for term in clinic_terms(evidence.design):
        clinic = pd.factorize(term.elements_of(evidence.trial.frame))[0]
        if effect := _design_effect(replicates, clinic):
            found[term.element] = effect
    if not found:
        raise NotMade("no clinic or group is treated as a whole and seen at several visits")
    layout = evidence.trial.layout
    varying = " Or the treatment's effect differs by {name}: write (1 + {arm} | {name})."
    varying *= layout.arm_varies
    cut = -special.ndtri(LEVEL / len(found))
    return [
        f"The outcomes of one {name} at one visit are more alike than the model allows: their "
        f"mean varies {np.exp(effect.gap):.2g} times as much as in the model, so the intervals "
        f"can be too narrow. Likely cause: the effects of {name} change over time (add a column "
        f"that joins {name} and the visit, and a [[session]] on that column)."
        + varying.format(name=name, arm=layout.arm)
        for name, effect in found.items()
        if effect.score > cut and effect.gap > np.log(LEAST_DESIGN_EFFECT)
    ]


CLINICS = Check(
    "clinics over time",
    f"the mean outcome of a clinic at a visit varies at most {LEAST_DESIGN_EFFECT} times as much "
    f"as in replicates, or is within chance of them at a level of {LEVEL:.0%}",
    clinics_over_time,
)
