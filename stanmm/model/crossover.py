"""What cannot go with `arm_varies`, because it needs each subject to have one arm."""

from stanmm.errors import InputError, listing
from stanmm.model.specification import Specification
from stanmm.priors.dp import DP
from stanmm.trial.trial import Trial


def refuse_where_arms_vary(model: Specification, trial: Trial) -> None:
    if not model.layout.arm_varies:
        return
    by_section = {term.section: term for term in model.terms}
    labels = trial.frame[[f"_label:{name}" for name in trial.labelled]]
    needs = {
        "DP subject effects": isinstance(
            getattr(by_section.get("subject_effects"), "prior", None), DP
        ),
        "[[membership]]": "membership" in by_section,
        "a [[session]] that some rows lack": labels.isna().any(axis=None)
        or any(getattr(t, "where", None) for t in model.terms),
        "[pattern_mixture]": "pattern_mixture" in by_section,
        "[stages]": model.stages,
        "the Bayesian bootstrap": model.options.bootstrap,
    }
    if found := [name for name, used in needs.items() if used]:
        raise InputError(
            f"arm_varies cannot go with {listing(found)}, which needs each subject to have one "
            "arm. Leave that out."
        )
