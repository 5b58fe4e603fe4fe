"""What an effect is, in a few words and in a paragraph."""

from stanmm.errors import listing
from stanmm.estimand.baseline import baseline_notes
from stanmm.estimand.population import elements_of
from stanmm.model.design import Design
from stanmm.terms.smooth import Smooth
from stanmm.trial.kinds import Kind
from stanmm.trial.visits import shown

ELEMENTS = {
    "new": "new {}",
    "delivered": "{} as delivered",
    "zero": "{} effects at zero (the papers' margin)",
}


def shares_weights(design: Design) -> bool:
    return bool(design.clusters and not design.clusters.tilt and len(design.trial.arms) > 1)


def assumed(design: Design) -> str:
    reporting = design.model.reporting
    words = "as at random" if reporting.dropout == "mar" else reporting.dropout.replace("_", " ")
    shift = f", shifted by {reporting.delta:+g} in {design.trial.modelled}"
    return words + shift * bool(reporting.delta)


def estimand_words(design: Design, scale: str, elements: str | None = None) -> str:
    trial, words = design.trial, [design.family.words(scale), "new subjects"]
    if terms := list(dict.fromkeys(bound.term_name for bound in design.elements)):
        words.append(ELEMENTS[elements_of(design, elements)].format(listing(terms)))
    if shares_weights(design):
        words.append("cluster weights shared by arms")
    if design.patterns:
        words.append("averaged over dropout patterns")
    if not design.model.reporting.at_random:
        words.append(f"after dropout: {assumed(design)}")
    if design.terms_of(Smooth):
        words.append("smoothed over time")
    if later := trial.of_kind(Kind.LATER):
        words.append(f"adjusted for {listing(later)} after baseline")
    return "; ".join(words)


def estimand_lines(design: Design) -> list[str]:
    """Sentences for `check`, the printout and the report."""
    trial, elements = design.trial, elements_of(design)
    lines = [
        f"An effect is the {design.family.words(design.family.main)} if new people like the "
        "trial's were assigned to one arm, minus the same for the reference arm."
    ]
    if (start := design.model.reporting.change_from) is not None:
        lines.append(f"Effects compare each arm's change since {trial.layout.time} {shown(start)}.")
    if trial.modelled != trial.outcome:
        lines.append(
            f"The outcome is transformed: margins and effects are of {trial.modelled}, not of "
            f"{trial.outcome} itself."
        )
    if terms := listing(dict.fromkeys(bound.term_name for bound in design.elements)):
        lines.append(
            {
                "new": "They attend as the arm's own subjects did, and meet new elements ({}).",
                "delivered": "They attend the trial's own elements ({}), as the arm's subjects "
                "did.",
                "zero": "Effects of elements ({}) are set to zero. That is the papers' margin, and "
                'not the effect of assignment where attendance differs; elements = "new" gives '
                "that.",
            }[elements].format(terms)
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
    if not design.model.reporting.at_random:
        missing = (
            f"After a subject's last outcome, outside the reference arm: {assumed(design)}. Other "
            "missing outcomes are taken as missing at random. SDs are the posterior's, which under "
            "a reference-based assumption are smaller than those of Rubin's rules."
        )
    return [*lines, *baseline_notes(design), missing]
