"""Moves the coefficients so that a marginal effect has a chosen size.

The arms are first made alike at every time. Then the treated arm's predictor gets a shift that
grows in a straight line from the first visit, as far as the formula can follow one, and its size
is solved for. The other arm's predictor never changes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, optimize

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.estimand.contrasts import effect_curves, pairs
from stanmm.estimand.definition import Arms, Estimand
from stanmm.estimand.margins import margins
from stanmm.estimand.population import population
from stanmm.estimand.request import check_options, estimand_of
from stanmm.estimand.times import default_times
from stanmm.model.design import Design
from stanmm.terms.fixed import Fixed
from stanmm.trial.visits import shown

TOLERANCE = 1e-8
NEWTON_STEPS, NUDGE = 3, 0.01
SHIFTS_TRIED = 0.25 * 2.0 ** np.arange(7)  # in units of a large effect on the predictor
CURVES_LAST = 0.01  # so that a spline is moved only where the formula cannot do the same


@dataclass(frozen=True)
class Target:
    """One effect: a contrast at one time, on one scale.

    `analysed` is what a fit of a new trial estimates, and `true` what that trial is built to have.
    """

    analysed: Estimand
    true: Estimand
    name: str
    treated: Arms
    control: Arms | None

    @property
    def time(self) -> float:
        return self.true.times[0]

    @property
    def scale(self) -> str:
        return self.true.scales[0]


def headline(design: Design, time: Any, scale: str | None, arms: Any) -> Target | None:
    """By default the first contrast, at the last time, on the main scale. None if there is none."""
    asked = estimand_of(design, time, scale, arms, by=False)
    contrasts = pairs(design, asked)
    times = [t for t in asked.times if t != asked.change_from]
    if (time is not None and len(asked.times) > 1) or (scale is not None and len(asked.scales) > 1):
        raise InputError("A plan is for one effect. Give one time and one scale.")
    if not (contrasts and times):
        return None
    contrast, (treated, control) = next(iter(contrasts.items()))
    main = design.family.main
    scale = main if main in asked.scales else asked.scales[0]
    compared = None if control is None else (treated, control)
    analysed = replace(asked, times=(max(times),), scales=(scale,), arms=compared)
    elements = "new" if asked.elements == "delivered" else asked.elements
    true = replace(analysed, variance="posterior", elements=elements)
    if analysed.rubin and analysed.responder:
        if not true.at_random:
            raise InputError(
                "Responders under dropout or delta are only counted in imputed trials, so a new "
                "trial cannot be given a true share of them. Give scale, as in "
                f"scale={main!r}."
            )
        check_options(design, true)
    name = f"{contrast} at {shown(max(times), design.trial.visits)}"
    return Target(analysed, true, name + f" ({scale})" * (scale != main), treated, control)


def _curves(design: Design, draws: Draws, estimand: Estimand) -> dict[str, Array]:
    """[draw, time] by scale, for an estimand with one contrast."""
    kept: dict[Any, Any] = {}
    found = effect_curves(design, estimand, lambda own: margins(design, draws, own, kept))
    return {scale: values for (_, scale), values in found.items()}


def true_effects(design: Design, draws: Draws, target: Target) -> Array:
    """The target's value under each draw."""
    return _curves(design, draws, target.true)[target.scale][:, 0]


class Shifter:
    """Changes the coefficients by `moves`: for each part, [coefficient, time], the change that adds
    one to the treated arm's predictor at that time.
    """

    def __init__(self, design: Design, target: Target) -> None:
        self.design, self.target = design, target
        start = target.true.change_from
        times = {*default_times(design, True), target.time, *([] if start is None else [start])}
        self.times = np.array(sorted(times))
        self.moves = {fixed.part.name: self._moves(fixed) for fixed in design.fixed}

    def _columns(self, fixed: Fixed, arm: int) -> tuple[Array, Array]:
        """An arm's people at each time, weighted for least squares: their columns and times."""
        people = population(self.design, arm, list(self.times), self.target.true.elements)
        rows = people.rows
        columns = [fixed.design(rows, 0, totals=people.totals)]
        columns += [smooth.basis(rows) for smooth in fixed.smooths]
        root = np.sqrt(rows["_share"].to_numpy())[:, None]
        return root * np.hstack(columns), root * np.eye(len(self.times))[rows["_at"]]

    def _moves(self, fixed: Fixed) -> Array:
        target = self.target
        treated, wanted = map(
            np.vstack, zip(*(self._columns(fixed, arm) for arm in target.treated), strict=True)
        )
        if target.control is None:  # one arm, whose level at the start of the change stays
            held = treated[wanted[:, self.times == target.true.change_from][:, 0] > 0]
        else:
            held = np.vstack([self._columns(fixed, arm)[0] for arm in target.control])
        norms = np.linalg.norm(np.vstack([treated, held]), axis=0)
        unit = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
        unit[len(fixed.names) :] *= CURVES_LAST
        free = unit[:, None] * linalg.null_space(np.linalg.qr(held * unit, "r"), TOLERANCE)
        return free @ linalg.pinv(treated @ free, atol=TOLERANCE) @ wanted

    def shifted(self, draws: Draws, shifts: dict[str, Array]) -> Draws:
        """`shifts` has, for some parts, what to add to the treated arm's predictor at each time."""
        draws = dict(draws)
        for fixed in self.design.fixed:
            if (shift := shifts.get(fixed.part.name)) is None:
                continue
            change, used = self.moves[fixed.part.name] @ shift, len(fixed.names)
            draws[fixed.stem] = draws[fixed.stem] + change[:used]
            for smooth in fixed.smooths:
                name = f"{smooth.stem}_coef"
                draws[name] = draws[name].astype(float)
                smooth.coefficients(draws, fixed.part)[:] += change[used : used + smooth.size]
                used += smooth.size
        return draws

    def _parts(self) -> list[str]:
        """The parts that the target's scale depends on."""
        family, scale = self.design.family, self.target.scale
        if scale in family.link_scales:
            return [family.link_scales[scale]]
        names = [part.name for part in family.parts]
        if len(names) > 1 and scale in ("probability", "amount"):
            return [p.name for p in family.parts if p.is_amount == (scale == "amount")]
        return names

    def _gaps(self, draws: Draws, scales: list[str]) -> dict[str, Array]:
        """By scale, the arms' difference at each time if nobody dropped out."""
        target = self.target
        plain = replace(
            target.true.under_mar(),
            times=tuple(self.times),
            scales=tuple(scales),
            responder=None,
            change_from=None if target.control else target.true.change_from,
        )
        return {scale: values[0] for scale, values in _curves(self.design, draws, plain).items()}

    def _to_no_effect(self, estimates: Draws) -> dict[str, Array]:
        """The shifts that make the arms alike at every time, as nearly as the formula allows.

        Under a link, arms with one mean predictor still differ if only one has group effects.
        """
        family = self.design.family
        gaps = self._gaps(estimates, list(family.link_scales))
        shifts = {part: -gaps[scale] for scale, part in family.link_scales.items()}
        scale = family.main if self.target.true.responder else self.target.scale
        if scale in family.link_scales:
            return shifts

        def added(step: Any) -> dict[str, Array]:
            return shifts | {part: shifts[part] + step for part in self._parts()}

        def gap_after(step: float) -> Array:
            return self._gaps(self.shifted(estimates, added(step)), [scale])[scale]

        for _ in range(NEWTON_STEPS):
            if np.abs(gap := gap_after(0)).max() < TOLERANCE:
                break
            slope = (gap_after(NUDGE) - gap) / NUDGE
            step = np.divide(gap, slope, out=np.zeros_like(gap), where=np.abs(slope) > TOLERANCE)
            shifts = added(-np.clip(step, -1, 1))
        return shifts

    def _profile(self) -> Array:
        """The shape of the effect over time. Where arms vary, it is the same in every period."""
        since, span = self.times - self.times[0], self.target.time - self.times[0]
        if self.target.true.change_from is not None and not self.design.trial.layout.arm_varies:
            return since / since[-1]
        return (
            np.ones(len(since)) if self.design.trial.layout.arm_varies or not span else since / span
        )

    def solve(self, estimates: Draws, draws: Draws, effect: float) -> dict[str, Array]:
        """The shifts that centre the draws on this effect: their mean, or under a link their
        median, since the mean may then have a long tail.
        """
        alike, profile = self._to_no_effect(estimates), self._profile()
        on_link = self.target.scale in self.design.family.link_scales
        units = {part.name: part.unit for part in self.design.parts}

        def shifts(size: float) -> dict[str, Array]:
            return alike | {p: alike[p] + size * units[p] * profile for p in self._parts()}

        def excess(size: float) -> float:
            moved = self.shifted(draws, shifts(size))
            effects = true_effects(self.design, moved, self.target)
            return float(np.mean(effects) if on_link else np.median(effects)) - effect

        return shifts(self._root(excess, effect))

    def _root(self, excess: Callable[[float], float], effect: float) -> float:
        at_zero = excess(0)
        if abs(at_zero) < TOLERANCE * max(abs(effect), 1e-3):
            return 0.0
        slope = (excess(NUDGE) - at_zero) / NUDGE
        if abs(slope) <= TOLERANCE * abs(at_zero):
            raise InputError(
                f"The formula cannot give {self.target.name} an effect of {effect:g}: nothing in "
                "it lets the arms differ there. Add the arm to it, or ask for another time."
            )
        if abs(excess(-at_zero / slope)) < TOLERANCE * abs(at_zero):  # it is linear
            return -at_zero / slope
        near = 0.0
        for far in SHIFTS_TRIED * np.sign(-at_zero / slope):
            if (reached := excess(far)) * at_zero <= 0:
                return float(optimize.brentq(excess, near, far, xtol=1e-7))
            near = far
        raise InputError(
            f"effect = {effect:g} is out of reach for {self.target.name}, on the scale "
            f"{self.target.scale!r}: it gets no further than about {reached + effect:.3g}. Give a "
            "difference on that scale, as fit.effects() reports it."
        )


def with_shared_weights(draws: Draws, target: Target) -> Draws:
    """Without an effect, the arms that are compared also have the same mixture of subjects."""
    if "arm_log_weight" not in draws or target.control is None:
        return draws
    weights = draws["arm_log_weight"].copy()
    weights[:, [*target.treated, *target.control]] = weights[:, [target.control[0]]]
    return draws | {"arm_log_weight": weights}
