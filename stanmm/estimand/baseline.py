"""Terms that move the baseline visit, although what they stand for came after it."""

import numpy as np

from stanmm.model.design import Design
from stanmm.terms.elements import BoundElementTerm
from stanmm.terms.timed_elements import TimedElements
from stanmm.trial.visits import shown

WITH_TIMES = " If you know when each attendance took place, set the term's time instead."


def shifts_baseline(design: Design, bound: BoundElementTerm) -> str | None:
    """Where a term that some arm does without also moves the first visit, a note on that.

    It offers a setting only if none was chosen, since a report shows the note to other readers.
    """
    trial, clock = design.trial, design.trial.layout.time
    first = trial.schedule.high[0] if trial.schedule else trial.time.min()
    rows = trial.frame[trial.time <= first]
    reach = bound.rows_to_elements(rows).sum(axis=1) @ np.abs(bound.columns.on(rows) * bound.uses)
    if first == trial.time.max() or not reach.any():
        return None
    if bound.by_visit and bound.mean_totals(trial).all():
        return None
    when, timed = shown(first, trial.visits), isinstance(bound, TimedElements)
    because = ", since some attendances are at or before it" * timed
    fact = f"The effects of {bound.term_name} also shift the first visit ({clock} {when}){because}."
    if bound.term.formula:
        return (
            f"{fact} That suits a follow-up visit. If it is a baseline, taken before anyone "
            "attended, the intervals can be too narrow."
        )
    name = clock if clock.isidentifier() else f"`{clock}`"
    slope = f"I({name} - {first:g})" if first else name
    after = f'"0 + {slope}"' + (
        "" if bound in design.by_cluster else f' or "0 + I({name} > {first:g})"'
    )
    after = f'"0 + I({name} != {when!r})"' if trial.visits else after
    dated = "" if timed or bound.by_visit or bound in design.by_cluster else WITH_TIMES
    return (
        f"{fact} If that is a baseline, taken before anyone attended, set the term's formula = "
        f"{after}: otherwise the intervals can be too narrow.{dated}"
    )


def shift_is_unasked(design: Design, bound: BoundElementTerm) -> bool:
    """Whether some arm does without the term, and nobody has stated which visits it acts on."""
    part_of_treatment = not bound.mean_totals(design.trial).all()
    return part_of_treatment and not bound.term.formula and not design.preset.paper


def baseline_notes(design: Design) -> list[str]:
    """The shifts of the baseline that were asked for. The others get a warning."""
    asked = (bound for bound in design.elements if not shift_is_unasked(design, bound))
    return list(dict.fromkeys(filter(None, (shifts_baseline(design, bound) for bound in asked))))
