"""How far outcomes after dropout must shift before an effect's interval holds zero."""

import functools
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from stanmm.errors import FitWarning, InputError
from stanmm.estimand.contrasts import pairs
from stanmm.estimand.definition import Estimand
from stanmm.estimand.dropout import last_visits, planned_visits
from stanmm.estimand.words import effect_words
from stanmm.posterior.effects import EffectTables

DEFAULT_DELTAS = 21
# Where the search gives up: in SDs of the outcome, or on a log or logistic link.
FURTHEST_SDS, FURTHEST_ON_A_LINK = 1e4, 16.0
Row = dict[str, float]


def _tipping_delta(
    effect_at: Callable[[float], Row], unit: float, furthest: float, within: float
) -> float:
    """The nearest shift to zero at which the 95% interval holds zero, `within` so many units."""
    start = effect_at(0.0)
    if start["lower"] <= 0 <= start["upper"]:
        return 0.0
    side, end = (1, "lower") if start["lower"] > 0 else (-1, "upper")
    slope = effect_at(unit)["median"] - effect_at(-unit)["median"]
    step = -side * (np.sign(slope) or 1) * unit

    def clearance(distance: float) -> float:
        return side * effect_at(step * distance)[end]

    near, far = 0.0, 1.0
    while clearance(far) > 0:
        if far >= furthest:
            return np.nan
        near, far = far, 2 * far
    return float(step * optimize.brentq(clearance, near, far, xtol=within))


def _check(name: str, deltas: Sequence[float] | None) -> None:
    values = np.asarray([0] if deltas is None else deltas)
    if (
        values.ndim != 1
        or not values.size
        or values.dtype.kind not in "iuf"
        or not np.isfinite(values).all()
    ):
        raise InputError(f"{name} = {deltas!r} should be a list of numbers, such as [0, 2, 4].")


def tipping_table(
    tables: EffectTables,
    estimand: Estimand,
    deltas: Sequence[float] | None,
    reference_deltas: Sequence[float] | None,
    threshold: float | None,
) -> pd.DataFrame:
    """At the estimand's last time, on its one scale. The shifts take the place of its `delta`."""
    design, time, (scale,) = tables.design, estimand.times[-1], estimand.scales
    if time == estimand.change_from:
        raise InputError("There is no change at the time of change_from. Choose another visit.")
    _check("deltas", deltas)
    _check("reference_deltas", reference_deltas)
    estimand = replace(estimand, times=(time,), delta=0.0)
    unit, linear = design.parts[-1].unit, design.family.linear
    furthest = FURTHEST_SDS if linear else FURTHEST_ON_A_LINK
    # Imputed counts and responders move in steps, so their search stops sooner.
    within = 1e-3 if estimand.rubin and (estimand.responder or not linear) else 1e-9

    @functools.cache
    def effects(reference: float, delta: float) -> dict[str, Row]:
        by_arm = (reference, *[delta] * (len(design.trial.arms) - 1))
        return tables.brief(replace(estimand, delta=by_arm), threshold)

    def row(name: str, reference: float, delta: float) -> Row:
        return effects(reference, delta)[name]

    tipping = {
        (name, reference): _tipping_delta(
            functools.partial(row, name, reference), unit, furthest, within
        )
        for name in pairs(design, estimand)
        for reference in ([0.0] if reference_deltas is None else reference_deltas)
    }
    if deltas is None:
        reach = 1.5 * np.nanmax([unit, *np.abs(list(tipping.values()))])
        deltas = np.linspace(-reach, reach, DEFAULT_DELTAS).tolist()
    words = effect_words(design, estimand, scale)
    words += f"; the shift is of the part {estimand.delta_part}" * bool(estimand.delta_part)
    table = pd.DataFrame(
        {"contrast": name, "time": time, "reference_delta": reference, "delta": delta}
        | row(name, reference, delta)
        | {"tipping_delta": point, "estimand": words}
        for (name, reference), point in tipping.items()
        for delta in deltas
    )
    trial = design.trial
    if trial.schedule and not (last_visits(trial) < planned_visits(trial, [time])[0]).any():
        text = "Nobody had dropped out by that visit, so no shift after dropout changes the effect."
        warnings.warn(text, FitWarning, stacklevel=2)
    return table.drop(columns=["median", *["reference_delta"] * (reference_deltas is None)])
