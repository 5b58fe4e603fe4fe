"""The likeliest cause of a misfit, with the line of the model file that mends it.

A setting that is known to move the effect comes first. Then come the ways in which the outcomes
differ from their replicates, and last what the model merely might get wrong.
"""

from collections.abc import Iterator
from itertools import chain, islice

import numpy as np

from stanmm.diagnostics.evidence import Evidence, free_at_each_visit
from stanmm.diagnostics.reach import LEAST_WIDENING, widening
from stanmm.diagnostics.replicates import Discrepancy
from stanmm.errors import listing
from stanmm.estimand.words import shares_weights
from stanmm.model.design import Design
from stanmm.terms.elements import BoundElementTerm
from stanmm.terms.smooth import Smooth
from stanmm.trial.kinds import Kind
from stanmm.trial.omissions import LEFT_OUT

SIGN = 2.5  # SDs of a discrepancy that make it a likely cause, once some check has failed
LEAST_LOG_RATIO = np.log(1.15)
MANY_ABSTAINERS = 0.15  # the share of subjects whose every outcome is zero
UNEVEN_SIZES = 0.6  # the coefficient of variation of the clinics' sizes
CAUSES_NAMED = 2
NOT_LOGNORMAL = (
    "the upper tail is not lognormal, or differs by arm (report the direct estimate, or "
    'set family = "gaussian", which estimates the mean whatever the shape)'
)
UNKNOWN = (
    "the outcome's distribution, or its spread or correlation by arm and visit, is not the "
    'model\'s (look at plot.check; against outliers there is family = "student_t")'
)


def _logged(design: Design) -> bool:
    return any(part.logged for part in design.parts)


def excess_zeros(design: Design) -> str:
    if design.family.traits.needs_trials:
        return f"excess zeros ({_as_fractions(design)})"
    if design.family.traits.zeros_apart:
        mend = 'add [subject_effects], and give it no part = "amount"'
        return f"excess zeros in some subjects, who never have the outcome ({mend})"
    whole = (design.trial.y % 1 == 0).all()
    if whole and not any(part.counted for part in design.parts):
        return (
            "excess zeros (for a score with a floor, set censored = { lower = 0 } in [model]; for "
            'a count, family = "hurdle_negative_binomial")'
        )
    family = "hurdle_negative_binomial" if whole else "two_part"
    return (
        f'excess zeros, as from people who never have the outcome (set family = "{family}" in '
        "[model], which models the zeros apart)"
    )


def _as_fractions(design: Design) -> str:
    share = f"I({design.trial.outcome} / {design.trial.trials})"
    return f'model {share} with family = "fractional", whose errors allow for any spread'


def dispersion(design: Design, wider: bool) -> str:
    """The cause where the outcomes spread more, or less, than the family allows."""
    what = "overdispersion" if wider else "underdispersion"
    if wider and (family := design.family.traits.with_dispersion):
        return f'{what} (set family = "{family}" in [model])'
    if design.family.traits.needs_trials:
        return f"{what} ({_as_fractions(design)})"
    counts = [part for part in design.parts if part.counted]
    if counts and not wider:
        return (
            f"{what}, as in counts that have an upper limit (set family = "
            '"beta_binomial" with trials, or "gaussian")'
        )
    return UNKNOWN


def unequal_sds(design: Design, by: str) -> str:
    """`by` is "arm" or "visit"."""
    mend = f'add [residual] with sd_by = ["{by}"]'
    if by == "visit":
        mend = 'set correlation = "unstructured" in [residual], or give [subject_effects] a slope'
    if not design.family.traits.takes_residual:
        mend = f'with family = "gaussian", {mend}; or report the direct estimate'
    return f"unequal SDs by {by} ({mend})"


def _omission(evidence: Evidence) -> list[str]:
    named = any(text.startswith(LEFT_OUT) for text in evidence.trial.cautions)
    return ["a column that the model leaves out (see the warning about it)"] * named


def _settings(evidence: Evidence) -> Iterator[str]:
    design = evidence.design
    yield from _omission(evidence)
    if shares_weights(design):
        yield 'the arms share their cluster weights (set weights = "by_arm")'
    if design.elements and evidence.asked.elements == "zero":
        yield 'the margin sets the elements to zero (set elements = "new")'
    if any(fixed.lacking_means for fixed in design.fixed):
        yield "the elements have no mean (set mean = true)"
    if later := design.trial.of_kind(Kind.LATER):
        yield f"the model adjusts for {listing(later)}, which changes after baseline (remove it)"
    arm = set(design.trial.aliases(design.trial.layout.arm))
    with_arm = [bool(arm & set(side.variables)) for side in design.sides.values()]
    if any(with_arm) and not all(with_arm):
        yield "the formula of one part leaves out the arm (add it there too)"
    if design.carried:
        yield "the earlier studies pull the effect (lower discount in [stages])"
    if design.model.options.coefficients:
        yield "the priors on the coefficients pull the effect (widen coefficients in [model])"


def _stands_out(found: Discrepancy | None) -> bool:
    return found is not None and bool(abs(found.score) > SIGN and abs(found.gap) > LEAST_LOG_RATIO)


def _distribution(evidence: Evidence, for_means: bool) -> Iterator[str]:
    """A normal model's means do not depend on its spread, nor on the shape of the outcomes."""
    design = evidence.design
    if not design.family.has_likelihood or all(part.binary for part in design.parts):
        return
    if for_means and design.family.linear:
        return
    replicates = evidence.replicates
    # A subject effect can pass for abstainers, by an SD so large that the mean is far too high.
    sizes, totals = np.diff(design.trial.starts), design.trial.by_subject(design.trial.y)
    abstain = sizes.max() > 1 and np.mean(totals[sizes > 0] == 0) > MANY_ABSTAINERS
    counts = any(part.counted for part in design.parts)
    if any(z.score > SIGN for z in replicates.zeros.values()) or (counts and abstain):
        zeros = [excess_zeros(design)]
    else:
        zeros = []
    spreads = [found for found in (replicates.spread_within_subjects, replicates.spread) if found]
    named = [dispersion(design, found.gap > 0) for found in spreads if _stands_out(found)]
    named = [cause for cause in named if cause != UNKNOWN][:1]
    # Overdispersion makes zeros too, so it comes first unless whole subjects are zero.
    yield from zeros if abstain and zeros else named + zeros
    by_arm = design.residuals and design.residuals.by_arm
    if any(map(_stands_out, replicates.spread_by_arm.values())) and not by_arm:
        yield unequal_sds(design, "arm")
    if _stands_out(replicates.spread_over_time):
        yield unequal_sds(design, "visit")


def _course(evidence: Evidence) -> Iterator[str]:
    design, trial = evidence.design, evidence.trial
    if design.terms_of(Smooth):
        yield "the smoothing flattens the curve there (report the direct estimate, or a window)"
    elif not free_at_each_visit(design) and np.ptp(trial.time):
        crossed = f"{trial.layout.arm} {'+' if trial.layout.arm_varies else '*'} "
        better = crossed * bool(trial.layout.arm) + f"C({trial.layout.time})"
        if trial.schedule is None:
            better = "[spline]"
        yield f"the formula's course over time does not fit (try {better})"


def _rows_are_tied(design: Design) -> bool:
    options = design.model.options
    weighted = options.bootstrap and options.corrected is not False
    joint = design.residuals and design.residuals.correlated
    return bool(design.effects or design.paths or joint or weighted)


def _possible_for_means(evidence: Evidence) -> Iterator[str]:
    design, trial = evidence.design, evidence.trial
    repeated = np.diff(trial.starts).max() > 1
    missed = repeated and trial.schedule and np.isnan(trial.by_visit(trial.y)).any()
    if missed and not _rows_are_tied(design):
        yield "dropout depends on earlier outcomes, which needs [subject_effects] or [residual]"
    yield from _course(evidence)
    if _logged(design):
        yield NOT_LOGNORMAL
    if trial.of_kind(Kind.BASELINE) and trial.of_kind(Kind.ATTENDANCE):
        yield (
            "the effect of attendance depends on a covariate that goes with it (make their "
            "product a column, and list it in attendance_columns; or report the direct estimate)"
        )
    for bound in design.elements:
        sizes = (bound.weights != 0).sum(axis=0)
        if bound.by_visit and sizes.std() > UNEVEN_SIZES * sizes.mean():
            yield (
                f"the effect differs with the size of the {bound.term_name}, and the model counts "
                "small ones nearly as much as large ones (cross the arm with a column of sizes)"
            )
    if repeated and (covariates := trial.of_kind(Kind.BASELINE)):
        yield f"the effect of {listing(covariates)} changes over time (cross it with the time)"


def _possible_for_errors(evidence: Evidence, too_narrow: bool) -> Iterator[str]:
    design, trial = evidence.design, evidence.trial
    repeated = np.diff(trial.starts).max() > 1
    if repeated and not _rows_are_tied(design):
        yield "a subject's repeated rows are taken as independent (add [subject_effects])"
    if too_narrow and widening(evidence) > LEAST_WIDENING:
        yield "the effect differs with covariates, whose mix is held fixed (use the direct error)"
    if _logged(design):
        yield NOT_LOGNORMAL
    # A level that both arms share drops out of the effect, so its SD cannot widen the interval.
    elements = [bound for bound in design.elements if too_narrow or not _cancels(evidence, bound)]
    if terms := listing(dict.fromkeys(bound.term_name for bound in elements)):
        if too_narrow:
            yield (
                f"the effects of {terms} change over time or differ by arm (add that to its "
                f"formula, or add a term for each {design.elements[0].term_name} at each visit)"
            )
        else:
            yield (
                f"the data say little about the SD of {terms}, so its prior decides the interval "
                "(state sd on the term, and check that no label stands for none)"
            )
    elif repeated and not (design.residuals and design.residuals.kind == "unstructured"):
        mend = 'set correlation = "unstructured" in [residual], in place of [subject_effects]'
        if not design.family.traits.takes_residual:
            mend = "give [subject_effects] a slope in time"
        yield f"a subject's visits are not correlated as the model assumes ({mend})"


def sentence(*causes: Iterator[str] | list[str]) -> str:
    named = list(islice(chain(*causes), CAUSES_NAMED)) or [UNKNOWN]
    return f"Likely cause: {'; or '.join(dict.fromkeys(named))}."


def of_wrong_means(evidence: Evidence) -> str:
    """A wrong course distorts the spread too, so it comes before a second fault of the spread."""
    shape = list(_distribution(evidence, True))
    found = [*shape[:1], *(_course(evidence) if shape else ()), *shape[1:]]
    return sentence(_settings(evidence), found, _possible_for_means(evidence))


def of_wrong_errors(evidence: Evidence, too_narrow: bool) -> str:
    return sentence(
        _settings(evidence) if too_narrow else [],
        _distribution(evidence, for_means=False),
        _possible_for_errors(evidence, too_narrow),
    )


def _has_both_arms(evidence: Evidence, bound: BoundElementTerm) -> bool:
    rows = evidence.trial.frame
    in_arm = np.eye(len(evidence.trial.arms))[rows["_arm"]].T @ bound.rows_to_elements(rows)
    return bool(((in_arm > 0).sum(axis=0) > 1).mean() > 0.5)


def _cancels(evidence: Evidence, bound: BoundElementTerm) -> bool:
    level = bound.by_visit and len(bound.columns.labels) == 1 and bound.columns.values.std() == 0
    return bool(level and evidence.design.family.linear and _has_both_arms(evidence, bound))


def of_wrong_spread(evidence: Evidence) -> str:
    varying = [
        f"the effect of treatment differs by {bound.term_name} (write (1 + "
        f"{evidence.trial.layout.arm} | {bound.term_name}) in the formula)"
        for bound in evidence.design.elements
        if bound.by_visit and _has_both_arms(evidence, bound)
    ]
    return sentence(_omission(evidence), _distribution(evidence, for_means=False), varying[:1])
