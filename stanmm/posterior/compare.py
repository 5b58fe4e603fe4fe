"""Several fits side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import FitWarning, InputError
from stanmm.posterior.criteria import CRITERIA
from stanmm.posterior.fit import Fit


def named(fits: Any) -> dict[str, Any]:
    """One fit, a list of them or a mapping from names, as a mapping."""
    if isinstance(fits, Mapping):
        found = {str(name): fit for name, fit in fits.items()}
    elif isinstance(fits, Sequence):
        found = {f"fit {i}": fit for i, fit in enumerate(fits, start=1)}
    else:
        found = {"fit": fits}
    if not found:
        raise InputError('No fit was given. Pass a fit, or several as {"name": fit}.')
    return found


def _same_outcomes(one: Fit, other: Fit) -> bool:
    a, b = one.design.trial, other.design.trial
    continuous = [fit.design.family.name == "gaussian" for fit in (one, other)]
    return a.subjects == b.subjects and np.array_equal(a.y, b.y) and continuous[0] == continuous[1]


def compare(fits: Any) -> pd.DataFrame:
    """A row for each fit, with its criteria and the mean and SD of each effect.

    Where the fits share their outcomes, `elpd_diff` is the gap to the best, with the standard
    error of the paired differences.
    """
    fits, rows = named(fits), {}
    for name, fit in fits.items():
        rows[name] = fit.criteria()[CRITERIA].to_dict()
    single = [fit for fit in fits.values() if isinstance(fit, Fit)]
    if len(single) == len(fits) > 1 and all(np.isfinite(row["elpd_loo"]) for row in rows.values()):
        if all(_same_outcomes(single[0], fit) for fit in single):
            best = fits[max(rows, key=lambda name: rows[name]["elpd_loo"])].loo()["elpd_loo"]
            for name, fit in fits.items():
                gap = fit.loo()["elpd_loo"] - best
                rows[name] |= {
                    "elpd_diff": gap.sum(),
                    "elpd_diff_se": gap.std(ddof=0) * len(gap) ** 0.5,
                }
        else:
            warnings.warn(
                "The fits are of different data, so their criteria cannot be compared.",
                FitWarning,
                stacklevel=2,
            )
    for name, fit in fits.items():
        effects = fit.effects()
        for row in effects.itertuples():
            label = f"{row.contrast} at {row.time:g}"
            label += f" ({row.scale})" if effects["scale"].nunique() > 1 else ""
            rows[name] |= {label: row.mean, f"sd of {label}": row.sd}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
