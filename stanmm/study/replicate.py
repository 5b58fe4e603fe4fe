"""One replicate of a simulation study: simulate, fit, and set the estimates beside the truth."""

import difflib
import hashlib
import json
import re
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from stanmm.api.model import Model
from stanmm.diagnostics.agreement import DISAGREES
from stanmm.errors import FitWarning, InputError, listing, suggest
from stanmm.model.model_file import map_sources
from stanmm.posterior.summary import INTERVAL, with_subgroups_in_contrasts
from stanmm.trial.visits import shown


@dataclass(frozen=True)
class Replicate:
    """`rows` has an estimate for each true value, and is None where the stored ones still hold.

    `fingerprint` stands for the data, the truth and the model. `unmatched` lists the true values
    that this model does not estimate, and `misspelt` has a message for each that is a slip.
    """

    fingerprint: str
    rows: list[dict[str, Any]] | None = None
    unmatched: list[str] = field(default_factory=list)
    misspelt: list[str] = field(default_factory=list)


Analysis = Callable[[Model, Any, dict[str, Any]], Replicate]
"""From a model that holds its tables, the simulated trial, and the sampler's settings."""


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def _fingerprint(model: Model, trial: Any) -> str:
    """Numbers are rounded, because their last digits can differ between processors."""

    def contents(table: Any, *_: Any) -> str:
        text = table.frame.infer_objects().to_csv(index=False, float_format="%.10g")
        return digest(text, table.factors)

    truth = {name: f"{value:.10g}" for name, value in trial.truth.items()}
    return digest(truth, map_sources(model.to_dict(), contents))


def _estimates(fit: Any) -> dict[str, dict[str, float]]:
    """By each name that a true value can have. An effect without a scale is on the main one."""
    one = fit if hasattr(fit, "design") else next(reversed(fit.fits.values()))
    found = fit.summary()[INTERVAL].to_dict("index")
    for row in with_subgroups_in_contrasts(fit.effects()).to_dict("records"):
        name, values = f"{row['contrast']} at {shown(row['time'])}", {k: row[k] for k in INTERVAL}
        found[f"{name} ({row['scale']})"] = values
        if row["scale"] == one.design.family.main:
            found[name] = values
    return found


def _is_misspelt(key: str, names: Collection[str]) -> bool:
    """Whether a key that names no estimate is a slip, and not a quantity of some other model.

    A slip is an effect between arms that the trial does not compare, or is a name with a letter
    or two wrong. Another time or another parameter is not one.
    """

    def arms(name: str) -> str:
        return re.sub(r" \(.*", "", name.rpartition(" at ")[0])  # without any subgroup

    compared = {arms(name) for name in names if " - " in arms(name)}
    if compared and " - " in arms(key) and arms(key) not in compared:
        return True
    return any(
        re.findall(r"\d+", name) == re.findall(r"\d+", key)
        and (sorted(name.casefold()) == sorted(key.casefold()) or _one_letter_apart(name, key))
        for name in names
    )


def _one_letter_apart(one: str, other: str) -> bool:
    shared = sum(b.size for b in difflib.SequenceMatcher(None, one, other).get_matching_blocks())
    return shared >= max(len(one), len(other), 4) - 1


def checked_fit(model: Model, trial: Any, sampler: dict[str, Any]) -> Replicate:
    """The fit that a user would make, with all its checks."""
    fit: Any = model.fit(progress=False, **sampler)
    estimates = _estimates(fit)
    unmatched = [key for key in trial.truth if key not in estimates]
    misspelt = [
        f"The true value {key!r} names no estimate. {suggest(key, estimates)}"
        for key in unmatched
        if _is_misspelt(key, estimates)
    ]
    if len(unmatched) == len(trial.truth) and not misspelt:
        raise InputError(f"No true value is named as an estimate is: {listing(estimates, 20)}.")
    dbar = fit.criteria(by_part=True) if hasattr(fit, "design") else fit.criteria()
    shared = {
        "warned": bool(fit.warnings),
        "disagreed": any(DISAGREES in text for text in fit.warnings),
        "dbar": float(pd.Series(dbar["dbar"]).iloc[0]),
    }
    rows = [
        {"name": name, "truth": float(value), **estimates[name], **shared}
        for name, value in trial.truth.items()
        if name in estimates
    ]
    return Replicate("", rows, unmatched, misspelt)


def run_replicate(
    scenario: Callable[[int], Any],
    model: Any,
    analyse: Analysis,
    data_seed: int,
    sampler: dict[str, Any],
    stored: str | None,
) -> Replicate:
    """`stored` is the fingerprint of an earlier result. If it still holds, nothing is fitted."""
    trial = scenario(data_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        model = (model if isinstance(model, Model) else model(trial)).loaded(trial.visits)
        if (fingerprint := _fingerprint(model, trial)) == stored:
            return Replicate(fingerprint)
        return replace(analyse(model, trial, sampler), fingerprint=fingerprint)
