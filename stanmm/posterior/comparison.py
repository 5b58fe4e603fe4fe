"""Several fits side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import FitWarning, InputError, listing
from stanmm.posterior.criteria import CRITERIA
from stanmm.posterior.posterior import Posterior
from stanmm.posterior.summary import with_subgroups_in_contrasts
from stanmm.trial.visits import shown

SHOWN = [*CRITERIA, "pareto_k_max", "pareto_k_high"]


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


def _obstacle(fits: dict[str, Any]) -> str | None:
    """Why the fits cannot be ranked."""
    prints = {fit._fingerprint() for fit in fits.values()}
    if None in prints:
        return "A staged fit was saved without its data, which may differ from the others'."
    if len(prints) > 1:
        return "The fits are of different data, so their criteria cannot be compared."
    if conditional := [name for name, fit in fits.items() if fit._conditional_loo()]:
        return (
            f"elpd_loo of {listing(conditional)} is conditional on effects that were fitted to the "
            "subject left out, which flatters it, so the fits are not ranked by it."
        )
    return None


def compare(fits: Any) -> pd.DataFrame:
    """A row for each fit, with its criteria, its Pareto k, and the mean and SD of each effect.

    Where the fits share their outcomes and integrate out each subject's effects, `elpd_diff` is the
    gap to the best, with the standard error of the paired differences.
    """
    fits = named(fits)
    rows = {name: fit.criteria().reindex(SHOWN).to_dict() for name, fit in fits.items()}
    scored = {name: fit for name, fit in fits.items() if np.isfinite(rows[name]["elpd_loo"])}
    obstacle = _obstacle(scored) if len(scored) > 1 else None
    if obstacle:
        warnings.warn(obstacle, FitWarning, stacklevel=2)
    elif len(scored) > 1 and all(isinstance(fit, Posterior) for fit in scored.values()):
        best = fits[max(scored, key=lambda name: rows[name]["elpd_loo"])].loo()["elpd_loo"]
        for name, fit in scored.items():
            gap = fit.loo()["elpd_loo"] - best
            rows[name] |= {
                "elpd_diff": gap.sum(),
                "elpd_diff_se": gap.std(ddof=0) * len(gap) ** 0.5,
            }
    for name, fit in scored.items():
        if fit._conditional_loo():  # under a name of its own, so that no column mixes the kinds
            for key in ("elpd_loo", "elpd_loo_se"):
                rows[name] |= {key: np.nan, f"conditional_{key}": rows[name][key]}
    for name, fit in fits.items():
        effects, outcome = with_subgroups_in_contrasts(fit.effects()), fit.model.options
        for row in effects.itertuples():
            label = f"{row.contrast} at {shown(row.time)}"
            label += f" ({row.scale})" if effects["scale"].nunique() > 1 else ""
            label += f" of {outcome.modelled}" if outcome.transformed else ""
            rows[name] |= {label: row.mean, f"sd of {label}": row.sd}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
