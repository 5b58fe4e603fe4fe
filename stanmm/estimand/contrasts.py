"""From the arms' margins to effects: changes over time, and comparisons of two arms."""

from collections.abc import Callable
from dataclasses import replace

from stanmm.common.arrays import Array, Draws
from stanmm.estimand.definition import Estimand, Key
from stanmm.estimand.measures import compared
from stanmm.model.design import Design

MarginsOf = Callable[[Estimand], Draws]
"""`margins` with its design and draws given. The caller may keep the results and reuse them."""


def pairs(design: Design, estimand: Estimand) -> dict[str, tuple[int, int | None]]:
    """The arms' codes for each contrast. A trial of one arm has only its own change."""
    arms = design.trial.arms
    chosen = [estimand.arms] if estimand.arms else [(arm, 0) for arm in range(1, len(arms))]
    if not chosen and estimand.change_from is not None:
        return {arms[0]: (0, None)}
    return {f"{arms[a]} - {arms[b]}": (a, b) for a, b in chosen}


def changes(design: Design, estimand: Estimand, margins_of: MarginsOf) -> Draws:
    """[draw, arm, time] by scale: the margins, less those at `change_from` if it is set."""
    levels = margins_of(estimand)
    if estimand.change_from is None:
        return levels
    before = margins_of(replace(estimand, times=(estimand.change_from,)))
    return {scale: values - before[scale] for scale, values in levels.items()}


def contrasts(design: Design, estimand: Estimand, margins_of: MarginsOf) -> dict[Key, Array]:
    """The draws of each effect. There is none at the time that changes are counted from."""
    chosen = pairs(design, estimand)
    drawn = changes(design, estimand, margins_of) if chosen and estimand.times else {}
    return {
        (contrast, time, scale): compared(
            design, estimand, values[:, a, t], 0 if b is None else values[:, b, t], time, scale
        )
        for contrast, (a, b) in chosen.items()
        for scale, values in drawn.items()
        for t, time in enumerate(estimand.times)
        if time != estimand.change_from
    }
