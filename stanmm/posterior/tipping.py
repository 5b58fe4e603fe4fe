"""How far outcomes after dropout must shift before an effect's interval holds zero."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import optimize

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.posterior.effects import EffectTables
from stanmm.posterior.summary import interval

POINTS, FURTHEST = 21, 1e4


def _tipping(effect: Array, share: Array, unit: float) -> float:
    """The nearest shift to zero at which the 95% interval of effect + shift * share holds zero."""
    side = np.sign(np.median(effect))

    def margin(distance: float) -> float:
        return float(np.quantile(side * effect - distance * share, 0.025))

    if margin(0) <= 0:
        return 0.0
    if margin(FURTHEST * unit) > 0:
        return np.nan
    return -side * optimize.brentq(margin, 0, FURTHEST * unit)


def tipping_table(
    tables: EffectTables, estimand: Estimand, deltas: Sequence[float] | None
) -> pd.DataFrame:
    """At the estimand's last time. Each of `deltas` takes the place of its own `delta`."""
    design, time = tables.design, estimand.times[-1]
    if estimand.change_from is not None:
        raise InputError("The tipping point is of a difference in levels. Remove change_from.")
    # An effect is linear in delta, and its slope is the share of the arm who have left.
    unshifted, shifted = (
        tables.contrast_draws(replace(estimand, times=(time,), delta=delta)) for delta in (0.0, 1.0)
    )
    effects = {key[0]: (effect, shifted[key] - effect) for key, effect in unshifted.items()}
    (unit,) = (part.unit for part in design.parts)
    tipping = {name: _tipping(*drawn, unit) for name, drawn in effects.items()}
    if deltas is None:
        reach = 1.5 * np.nanmax([unit, *np.abs(list(tipping.values()))])
        deltas = np.linspace(-reach, reach, POINTS).tolist()
    if not len(deltas) or not np.isfinite(deltas).all():
        raise InputError(f"deltas = {deltas!r} should be a list of numbers, such as [0, 2, 4].")
    return pd.DataFrame(
        {"contrast": name, "time": time, "delta": delta, **interval(effect + delta * share)}
        | {"p_positive": np.mean(effect + delta * share > 0), "tipping_delta": tipping[name]}
        for name, (effect, share) in effects.items()
        for delta in deltas
    )
