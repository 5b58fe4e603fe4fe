"""The data and the model as they were understood, in words."""

import numpy as np

from stanmm.errors import listing
from stanmm.model.design import Design
from stanmm.trial.kinds import Kind

SIMULATED = "These data are simulated."


def data_facts(design: Design) -> list[str]:
    trial, layout = design.trial, design.model.layout
    y, times = trial.y, np.unique(trial.time)
    counts = trial.scheduled.groupby("_arm")["_subject"].nunique()
    arms = [f"{arm} ({count} subjects)" for arm, count in zip(trial.arms, counts, strict=True)]
    shown = f"{len(times)} values from {times[0]:g} to {times[-1]:g}"
    if len(times) <= 15:
        shown = ", ".join(f"{time:g}" for time in times)
    if trial.visits:
        shown = ", ".join(f"{label} ({time:g})" for label, time in trial.visits.items())
    facts = [SIMULATED] if design.model.options.simulated else []
    facts += [
        f"Rows: {len(y)} with an outcome, {len(trial.scheduled) - len(y)} without",
        f"Subjects: {len(trial.subjects)}",
        f"Arms: {', '.join(arms)}; reference {trial.arms[0]}" if layout.arm else "Arms: one",
        f"Times ({layout.time}): {shown}" if layout.time else "Times: one, called 0",
        f"Outcome {trial.modelled}: mean {y.mean():.6g}, SD {y.std(ddof=1):.6g}, "
        f"range {y.min():g} to {y.max():g}"
        + (f", {np.mean(y == 0):.1%} zeros" if design.family.traits.zeros_apart else ""),
    ]
    if trial.schedule and len(trial.schedule.times) < len(times):
        facts.append(f"Planned visits: {listing((f'{t:g}' for t in trial.schedule.times), 15)}")
    for name, kind in trial.kinds.items():
        values = trial.frame[name]
        if name in trial.categories:
            held = f"categories {listing(trial.categories[name])}"
        elif trial.variables[name]:
            held = f"categories {listing(f'{value:g}' for value in np.unique(values))}"
        else:
            if kind is Kind.BASELINE:
                values = trial.scheduled.groupby("_subject")[name].first()
            held = f"mean {values.mean():.6g}, range {values.min():g} to {values.max():g}"
        facts.append(f"Covariate {name}: {held}; {kind.value}")
    return facts + [fact for bound in design.terms for fact in bound.facts()]


def model_words(design: Design) -> list[str]:
    lines = [f"Family: {design.family.name}"]
    for bound in [*design.fixed, *design.terms]:
        entered = listing(part.name for part in bound.parts)
        only = f" ({entered} part)" if len(bound.parts) < len(design.parts) else ""
        lines.append(bound.words[0].upper() + bound.words[1:] + only)
    return lines


def equations(design: Design) -> list[str]:
    """For subject i at visit j."""
    lines = []
    for part in design.parts:
        terms = [bound for bound in [*design.fixed, *design.terms] if bound is not design.residuals]
        summed = (bound.equation for bound in terms if bound.enters(part) and bound.equation)
        lines.append(design.residuals.equation if design.residuals else part.equation)
        lines.append("\u03b7_ij = " + " + ".join(summed))
    return lines
