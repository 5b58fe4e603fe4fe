"""How far outcomes after dropout must shift before an effect's interval holds zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.estimand.words import effect_words
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.summary import interval

DEFAULT_DELTAS = 21
FURTHEST_SDS = 1e4  # where the search gives up, in SDs of the outcome


def _tipping_delta(effect: Array, slope: Array, outcome_sd: float) -> float:
    """The nearest shift to zero at which the 95% interval of effect + shift * slope holds zero."""
    side = np.sign(np.median(effect))
    towards_zero = -side * (np.sign(slope.mean()) or 1)

    def clearance(distance: float) -> float:
        return float(np.quantile(side * (effect + towards_zero * distance * slope), 0.025))

    if clearance(0) <= 0:
        return 0.0
    if clearance(FURTHEST_SDS * outcome_sd) > 0:
        return np.nan
    return towards_zero * optimize.brentq(clearance, 0, FURTHEST_SDS * outcome_sd)


def tipping_table(
    tables: EffectTables, estimand: Estimand, deltas: Sequence[float] | None
) -> pd.DataFrame:
    """At the estimand's last time. Each of `deltas` takes the place of its own `delta`."""
    design, time = tables.design, estimand.times[-1]
    if time == estimand.change_from:
        raise InputError("There is no change at the time of change_from. Choose another visit.")
    # An effect is linear in delta, and its slope is the share of the arm who have left.
    estimand = replace(estimand, times=(time,), delta=0.0)
    plain, shifted = (
        tables.contrast_draws(replace(estimand, dropout="mar", delta=delta)) for delta in (0.0, 1.0)
    )
    effects = tables.contrast_draws(estimand)
    lines = {key[0]: (effect, shifted[key] - plain[key]) for key, effect in effects.items()}
    (outcome_sd,) = (part.unit for part in design.parts)
    tipping = {name: _tipping_delta(*line, outcome_sd) for name, line in lines.items()}
    if deltas is None:
        reach = 1.5 * np.nanmax([outcome_sd, *np.abs(list(tipping.values()))])
        deltas = np.linspace(-reach, reach, DEFAULT_DELTAS).tolist()
    if not len(deltas) or not np.isfinite(deltas).all():
        raise InputError(f"deltas = {deltas!r} should be a list of numbers, such as [0, 2, 4].")
    words = effect_words(design, estimand, design.family.main)
    return pd.DataFrame(
        {"contrast": name, "time": time, "delta": delta, **interval(effect + delta * slope)}
        | {"p_positive": np.mean(effect + delta * slope > 0), "tipping_delta": tipping[name]}
        | {"estimand": words}
        for name, (effect, slope) in lines.items()
        for delta in deltas
    )
