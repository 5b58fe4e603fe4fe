"""A staged fit as groups of a saved file."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stanmm.errors import PrivateMessage
from stanmm.model.model_file import map_sources
from stanmm.model.specification import Specification
from stanmm.posterior import arviz_adapter
from stanmm.staged.stage import Contrast, Quantities, Stage, same_shape, summarise
from stanmm.staged.studies import Levels
from stanmm.storage import netcdf, sharing
from stanmm.storage.old_formats import convert
from stanmm.storage.old_formats.settings import old_warning
from stanmm.tables import Table

DRAWS = ("own", "pooled", "extra")


def pooled_group(quantities: Quantities) -> xr.Dataset:
    draws = np.stack(list(same_shape(quantities).values()), axis=2)
    coords = {"chain": range(len(draws)), "draw": range(draws.shape[1])}
    return xr.Dataset({"pooled": ((*coords, "name"), draws)}, coords | {"name": list(quantities)})


def shareable_warnings(stage: Stage) -> list[str]:
    return sharing.shareable_texts(stage.warnings, [stage.fit.design] if stage.fit else [])


def _stage_record(stage: Stage, data: bool) -> tuple[dict[str, Any], xr.Dataset]:
    """Users' names cannot all be netCDF names, so the record maps each to a variable."""
    arrays: dict[str, Any] = {}

    def store(quantities: Quantities) -> dict[str, str]:
        keys = {name: f"v{len(arrays) + j}" for j, name in enumerate(quantities)}
        for name, key in keys.items():
            chains, draws = quantities[name].shape
            arrays[key] = ((f"chain{chains}", f"draw{draws}"), quantities[name])
        return keys

    record = {
        field.name: getattr(stage, field.name) for field in fields(stage) if field.name != "fit"
    }
    record |= {name: store(record[name]) for name in DRAWS}
    wordings = zip(stage.warnings, shareable_warnings(stage), strict=True)
    record["warnings"] = [[text if data else shared, shared] for text, shared in wordings]
    record["studies"] = {study: store(own) for study, own in stage.studies.items()}
    record["contrasts"] = [
        vars(contrast) | {"rest": None if contrast.rest is None else store({"": contrast.rest})}
        for contrast in stage.contrasts
    ]
    return record, xr.Dataset(arrays)


def _stage(record: dict[str, Any], arrays: xr.Dataset, version: int) -> Stage:
    def fetch(keys: dict[str, str]) -> Quantities:
        return {name: arrays[key].to_numpy() for name, key in keys.items()}

    studies = {study: fetch(keys) for study, keys in record["studies"].items()}
    draws: dict[str, Any] = {name: fetch(record[name]) for name in DRAWS}
    draws["studies"] = studies
    draws["warnings"] = [
        old_warning(saved) if isinstance(saved, str) else PrivateMessage(*saved)
        for saved in record["warnings"]
    ]
    if version > 1:
        draws["contrasts"] = [
            Contrast(**c | {"key": tuple(c["key"]), "rest": c["rest"] and fetch(c["rest"])[""]})
            for c in record["contrasts"]
        ]
    return Stage(**record | draws)


def _from_version_1(stage: Stage, model: Specification) -> Stage:
    """That version kept each contrast as weights on coefficients, and little else of the fit."""
    if stage.fit:
        fresh = summarise(stage.study, stage.fit, stage.left_out)
        names = ("contrasts", "units", "levels", "r_hat", "fingerprint", "conditional_loo")
        return replace(stage, **{name: getattr(fresh, name) for name in names})
    saved: Any = stage.contrasts
    stage.contrasts = [
        Contrast(
            (contrast, time, scale),
            weights,
            None,
            True,
            np.nan,
            np.nan,
            f"{scale} of {model.options.modelled}",
        )
        for contrast, time, scale, weights in saved
        if set(weights) <= set(stage.own)
    ]
    intercept = stage.units.get("Intercept", stage.units.get("amount.Intercept", 2.0))
    for scale in {contrast.key[2] for contrast in stage.contrasts}:
        stage.units[f"scale:{scale}"] = 1.0 if scale == "log_odds" else intercept / 2
    stage.levels = [name for name in stage.coefficients if name.endswith("Intercept")]
    stage.r_hat = float(np.fmax.reduce([arviz_adapter.r_hat(d) for d in stage.own.values()]))
    return stage


def _without_rows(record: dict[str, Any]) -> dict[str, Any]:
    """An empty table with the same headers. It is built afresh, so nothing else can be kept."""
    empty = Table(pd.DataFrame(columns=list(record["columns"])), "a table saved without its data")
    empty.used.update(record["columns"])
    return empty.to_record()


def to_groups(
    model: Specification, history: list[Stage], levels: Levels, data: bool
) -> netcdf.Groups:
    groups: netcdf.Groups = {}
    designs = [stage.fit.design for stage in history if stage.fit]
    if not data:
        sharing.refuse_estimates_by_subject(model, designs)
    records = []
    for i, stage in enumerate(history):
        record, groups[f"stage_draws_{i}"] = _stage_record(stage, data)
        records.append(record)
        if data and stage.fit:
            groups |= {f"stage_fit_{i}/{n}": g for n, g in netcdf.fit_groups(stage.fit).items()}
    spec = netcdf.model_record(model)
    if not data:
        spec = map_sources(spec, lambda table, *_: _without_rows(table))
        spec = sharing.shareable_settings(spec, model, designs)
    return groups | {"stanmm": netcdf.pack({"model": spec, "stages": records, "levels": levels})}


def from_groups(
    groups: netcdf.Groups, version: int, model_class: type[Specification]
) -> tuple[Specification, list[Stage], Levels]:
    record, history = netcdf.unpack(groups["stanmm"]), []
    for i, saved in enumerate(record["stages"]):
        history.append(_stage(saved, groups[f"stage_draws_{i}"], version))
        prefix = f"stage_fit_{i}/"
        if own := {n.removeprefix(prefix): g for n, g in groups.items() if n.startswith(prefix)}:
            history[-1].fit = netcdf.fit_from_groups(own, version, model_class)
    if version < netcdf.FORMAT_VERSION:
        record["model"] = convert.model_record(record["model"], version)
    model = netcdf.model_from_record(record["model"], model_class)
    if version == 1:
        history = [_from_version_1(stage, model) for stage in history]
    return model, history, record["levels"]
