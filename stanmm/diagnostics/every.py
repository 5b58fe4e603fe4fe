"""The checks that every fit gets, in the order that their warnings are given."""

from stanmm.diagnostics import sampling
from stanmm.diagnostics.agreement import EFFECTS, MEANS
from stanmm.diagnostics.borrowing import CONFLICT, without_borrowing
from stanmm.diagnostics.cautions import CAUTIONS
from stanmm.diagnostics.check import Check
from stanmm.diagnostics.clinics import CLINICS, clinic_terms
from stanmm.diagnostics.distribution import ODDS, SPREAD, ZEROS
from stanmm.diagnostics.evidence import Evidence
from stanmm.diagnostics.precision import PRECISION
from stanmm.diagnostics.prior_sensitivity import PRIORS
from stanmm.diagnostics.responders import RESPONDER_SHARES
from stanmm.diagnostics.roles import ROLES
from stanmm.diagnostics.subgroups import SUBGROUPS
from stanmm.diagnostics.switching import HISTORY
from stanmm.diagnostics.tails import TAILS
from stanmm.model.design import Design


def checks_of(design: Design) -> list[Check[Evidence]]:
    """A check of something that the model lacks, such as clusters, is not listed."""
    of_the_model = [
        EFFECTS,
        MEANS,
        PRECISION,
        *[SUBGROUPS] * bool(design.model.reporting.by),
        *[RESPONDER_SHARES] * bool(design.model.reporting.responder),
        *[HISTORY] * design.trial.layout.arm_varies,
        *[CLINICS] * bool(clinic_terms(design)),
        SPREAD,
        ZEROS,
        *[ODDS] * design.family.traits.ordered_categories,
    ]
    return [
        ROLES,
        sampling.MIXING,
        sampling.TRANSITIONS,
        *[sampling.CLUSTERS] * bool(design.clusters),
        sampling.METHOD,
        *[CONFLICT] * bool(design.historical),
        *map(without_borrowing, of_the_model),
        PRIORS,
        TAILS,
        CAUTIONS,
    ]
