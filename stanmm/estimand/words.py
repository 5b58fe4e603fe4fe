"""What an effect is, in a few words and in a paragraph."""

from stanmm.errors import listing
from stanmm.estimand.baseline import baseline_notes
from stanmm.estimand.definition import Estimand
from stanmm.estimand.measures import MEASURES, logarithm_of
from stanmm.estimand.request import estimand_of, window_scale
from stanmm.estimand.subgroups import omits_those_missing
from stanmm.model.design import Design
from stanmm.terms.smooth import Smooth
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import shown

BY_RUBIN, BY_POSTERIOR = "variance by Rubin's rules", "posterior variance"
ELEMENTS = {
    "new": "new {} effects",
    "delivered": "{} as delivered",
    "zero": "{} effects at zero (the papers' margin)",
}


def shares_weights(design: Design) -> bool:
    return bool(design.clusters and not design.clusters.tilt and len(design.trial.arms) > 1)


def _strategy(name: str) -> str:
    return "as at random" if name == "mar" else name.replace("_", " ")


def _shift(design: Design, estimand: Estimand) -> str:
    trial, family = design.trial, design.family
    scales = [
        scale.replace("_", " ")
        for scale, part in family.link_scales.items()
        if estimand.delta_part in (None, part)
    ]
    unit = trial.modelled if family.linear else f"the {listing(scales)}"
    if not isinstance(estimand.delta, tuple):
        return f", shifted by {estimand.delta:+g} in {unit}"
    each = (f"{d:+g} under {arm}" for arm, d in zip(trial.arms, estimand.delta, strict=True) if d)
    return f", shifted in {unit} by {listing(each, len(trial.arms))}"


def assumed(design: Design, estimand: Estimand) -> str:
    """What is assumed of outcomes after dropout."""
    if isinstance(estimand.dropout, str):
        words = _strategy(estimand.dropout)
    else:
        each = [f"{_strategy(strategy)} for {why}" for why, strategy in estimand.dropout]
        words = ", ".join([*each, "otherwise as at random"])
    return words + (_shift(design, estimand) if estimand.shifted else "")


def variance_words(estimand: Estimand) -> str:
    """It is named wherever the two variances would differ much."""
    return BY_RUBIN if estimand.rubin else BY_POSTERIOR * estimand.reference_based


def scale_words(design: Design, estimand: Estimand, scale: str) -> str:
    if estimand.responder:
        return f"share of responders ({estimand.responder.words})"
    return design.family.words(scale)


def margin_words(design: Design, estimand: Estimand, scale: str) -> str:
    """The column `estimand` of a table of margins."""
    trial, words = design.trial, [scale_words(design, estimand, scale), "new subjects"]
    if estimand.weights == "equal":
        words[1] = "categories weighted equally and numbers at their means"
    if terms := list(dict.fromkeys(bound.term_name for bound in design.elements)):
        words.append(ELEMENTS[estimand.elements].format(listing(terms)))
    if shares_weights(design):
        words.append("cluster weights shared by arms")
    if design.patterns:
        words.append("averaged over dropout patterns")
    if not estimand.at_random:
        words.append(f"after dropout: {assumed(design, estimand)}")
    words += filter(None, [variance_words(estimand)])
    if estimand.subgroup is not None and omits_those_missing(design, str(estimand.by)):
        words.append(f"those who lack {estimand.by} are in no subgroup")
    if design.terms_of(Smooth):
        words.append("smoothed over time")
    if attended := trial.of_kind(Kind.ATTENDANCE):
        words.append(f"{', '.join(attended)} averaged arm by arm")
    if later := trial.of_kind(Kind.LATER):
        words.append(f"adjusted for {listing(later)} after baseline")
    return "; ".join(words)


def effect_words(design: Design, estimand: Estimand, scale: str) -> str:
    """The column `estimand` of a table of effects."""
    lead, words = MEASURES[estimand.measure], margin_words(design, estimand, scale)
    if estimand.change_from is not None:
        lead = f"{change_words(design, estimand)} in the "
    if estimand.measure == "ratio" and (logged := logarithm_of(design, scale)):
        words = f"geometric mean of {logged[0]}" + words.removeprefix(design.family.words(scale))
    if estimand.arms and max(map(len, estimand.arms)) > 1:
        words += "; arms pooled by size"
    if estimand.is_ratio and not estimand.rubin:
        words += "; the column mean holds the posterior median"
    return (lead or "excess over one half of the " * (scale == "chance_higher")) + words


def change_words(design: Design, estimand: Estimand) -> str:
    assert estimand.change_from is not None
    trial = design.trial
    return f"change since {trial.layout.time} {shown(estimand.change_from, trial.visits)}"


def _scale_lines(design: Design, estimand: Estimand) -> list[str]:
    """What an effect is, on each scale that the fit will report."""
    family = design.family
    scales = list(family.link_scales if design.other_studies else estimand.scales)
    first = family.main if family.main in scales else scales[0]
    other = "another" if estimand.arms else "the reference"
    lines = [
        f"An effect is the {scale_words(design, estimand, first)} if new people like the trial's "
        f"were assigned to one arm, minus the same for {other} arm."
    ]
    if others := [family.words(scale) for scale in scales if scale != first]:
        lines.append(f"Effects are also reported on the {listing(others, 4)}.")
    if design.other_studies and first != family.main:
        lines.append(
            f"Studies are pooled on that link scale ({listing(scales)}). Only each study's own "
            f"fit, in fits, reports effects on the {family.words(family.main)}."
        )
    windows = design.model.reporting.windows and not design.other_studies
    if windows and (scale := window_scale(design) or first) != first:
        lines.append(f"Windows are on the {family.words(scale)}; window_scale chooses another.")
    return lines


def estimand_lines(design: Design) -> list[str]:
    """Sentences for `check`, the printout and the report."""
    trial, estimand = design.trial, estimand_of(design)
    lines = _scale_lines(design, estimand)
    if estimand.change_from is not None:
        lines.append(
            f"Effects compare each arm's {change_words(design, estimand)}."
            + " People had the same start under every treatment, so that equals the difference "
            "in levels." * trial.layout.arm_varies
        )
    if estimand.by and omits_those_missing(design, estimand.by):
        lines.append(
            f"Subjects who lack {estimand.by} count in the whole trial but in no subgroup, because "
            "the model gives them no effect of their own."
        )
    if trial.modelled != trial.outcome:
        lines.append(
            f"The outcome is transformed: margins and effects are of {trial.modelled}, not of "
            f"{trial.outcome} itself."
        )
    if terms := listing(dict.fromkeys(bound.term_name for bound in design.elements)):
        lines.append(
            {
                "new": "The new people attend as the arm's own subjects did, and meet new "
                "elements ({}).",
                "delivered": "The new people attend the trial's own elements ({}), as the arm's "
                "subjects did.",
                "zero": "Effects of elements ({}) are set to zero. That is the papers' margin, and "
                'not the effect of assignment where attendance differs; elements = "new" gives '
                "that.",
            }[estimand.elements].format(terms)
        )
    if attended := trial.of_kind(Kind.ATTENDANCE):
        lines.append(
            f"The effect includes what the treatment does through {', '.join(attended)}, which is "
            "taken to follow from the assignment and is averaged arm by arm."
        )
    if shares_weights(design):
        lines.append(
            "The arms share their cluster weights, as in the papers, so an effect is a shift "
            "within "
            'clusters. It misses a treatment that makes more people respond; weights = "by_arm" '
            "does not."
        )
    if design.terms_of(Smooth):
        lines.append(
            "The curve is smoothed, which flattens a sharp peak: there its interval can miss more "
            "often than 1 time in 20. Compare the direct estimate, or report a window."
        )
    missing = design.family.missing_words(bool(design.patterns))
    if not estimand.at_random:
        where = "" if isinstance(estimand.delta, tuple) else ", outside the reference arm"
        missing = (
            f"After a subject's last outcome{where}: {assumed(design, estimand)}. Other missing "
            "outcomes are taken as missing at random."
        )
    if estimand.rubin:
        missing += (
            " Missing outcomes are imputed from the model, each completed trial is analysed by "
            "least squares on the arm and the baseline covariates, and the results are pooled by "
            "Rubin's rules."
            + " Its standard errors allow for subjects who share a clinic or a group."
            * bool(design.elements)
        )
    elif estimand.reference_based:
        missing += (
            " SDs are the posterior's, which under a reference-based assumption are smaller than "
            "those of Rubin's rules."
        )
    return [*lines, *baseline_notes(design), missing]
