"""Several fits side by side."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import FitWarning, InputError, listing
from stanmm.estimand.words import BY_RUBIN, assumed, change_words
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


def _departures(fit: Any) -> dict[str, str]:
    """How a fit's effects depart from a difference in levels, missing at random, at new elements.

    A model without elements has no entry for them, since every choice then gives the same effect.
    """
    found = {"change": "", "dropout": "", "variance": "", "responder": ""}
    for one in [fit] if isinstance(fit, Posterior) else fit.fits.values():
        design, estimand = one.design, one._tables.estimand
        if estimand.change_from is not None:
            found["change"] = change_words(design, estimand)
        if not estimand.at_random:
            found["dropout"] = f"after dropout: {assumed(design, estimand)}"
        found["variance"] = BY_RUBIN * estimand.rubin
        found["responder"] = estimand.responder.words if estimand.responder else ""
        if design.elements:
            own = estimand.elements
            found["elements"] = "" if own == "new" else f"elements {own}"
    return found


def distinctions(fits: Mapping[str, Any], levels: bool = False) -> dict[str, str]:
    """For each fit, the words that set its effects, or its `levels`, apart from the other fits'."""
    each = {name: _departures(fit) for name, fit in fits.items()}
    differing = [
        aspect
        for aspect in ["change"] * (not levels) + ["responder", "dropout", "variance", "elements"]
        if len({own[aspect] for own in each.values() if aspect in own}) > 1
    ]
    return {name: ", ".join(filter(None, map(own.get, differing))) for name, own in each.items()}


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
    """Set fits side by side: their criteria, and the mean and SD of each effect.

    Effects share a column only if they estimate the same thing. Where the fits differ in scale,
    outcome, `change_from`, `dropout`, `delta` or `elements`, the column's name says so.

    Parameters
    ----------
    fits : Fit, StagedFit, list or mapping
        One fit, several, or a mapping from names to fits.

    Returns
    -------
    pandas.DataFrame
        A row for each fit. Where the fits share their outcomes and integrate out each subject's
        effects, `elpd_diff` is the gap to the best leave-one-subject-out score, and `elpd_diff_se`
        the standard error of the paired differences.

    Examples
    --------
    >>> sm.compare({"line": line_fit, "visits": visits_fit})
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
    tables = {name: with_subgroups_in_contrasts(fit.effects()) for name, fit in fits.items()}
    # Where a fit has one scale, or an outcome as recorded, it goes unsaid unless another's differs.
    sole_scales = {t["scale"].iloc[0] for t in tables.values() if t["scale"].nunique() == 1}
    options = {name: fit.model.options for name, fit in fits.items()}
    outcomes = {own.averaged for own in options.values() if not own.transformed}
    for (name, effects), qualifier in zip(tables.items(), distinctions(fits).values(), strict=True):
        for row in effects.itertuples():
            label = f"{row.contrast} at {shown(row.time)}"
            if effects["scale"].nunique() > 1 or len(sole_scales) > 1:
                label += f" ({row.scale})"
            if options[name].transformed or len(outcomes) > 1:
                label += f" of {options[name].averaged}"
            label += f", {qualifier}" if qualifier else ""
            rows[name] |= {label: row.mean, f"sd of {label}": row.sd}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fit")
