"""A staged fit as groups of a saved file."""

from dataclasses import fields
from typing import Any

import xarray as xr

from stanmm.model.model import Model
from stanmm.model.spec import map_sources
from stanmm.posterior import storage
from stanmm.staged.stage import Quantities, Stage
from stanmm.staged.studies import Levels

DRAWS = ("own", "pooled", "extra")


def _stage_record(stage: Stage) -> tuple[dict[str, Any], xr.Dataset]:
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
    record["studies"] = {study: store(own) for study, own in stage.studies.items()}
    return record, xr.Dataset(arrays)


def _stage(record: dict[str, Any], arrays: xr.Dataset) -> Stage:
    def fetch(keys: dict[str, str]) -> Quantities:
        return {name: arrays[key].to_numpy() for name, key in keys.items()}

    studies = {study: fetch(keys) for study, keys in record["studies"].items()}
    draws: dict[str, Any] = {name: fetch(record[name]) for name in DRAWS}
    draws["studies"] = studies
    return Stage(**record | draws)


def _without_rows(record: dict[str, Any]) -> dict[str, Any]:
    empty: dict[str, Any] = {"rows": [], "notes": [], "value_labels": {}}
    return record | empty | {"columns": {column: [] for column in record["columns"]}}


def to_groups(model: Model, history: list[Stage], levels: Levels, data: bool) -> storage.Groups:
    groups: storage.Groups = {}
    records = []
    for i, stage in enumerate(history):
        record, groups[f"stage_draws_{i}"] = _stage_record(stage)
        records.append(record)
        if data and stage.fit:
            groups |= {f"stage_fit_{i}/{n}": g for n, g in storage.fit_groups(stage.fit).items()}
    spec = storage.model_record(model)
    if not data:
        spec = map_sources(spec, lambda table, *_: _without_rows(table))
    return groups | {"stanmm": storage.pack({"model": spec, "stages": records, "levels": levels})}


def from_groups(groups: storage.Groups) -> tuple[Model, list[Stage], Levels]:
    record, history = storage.unpack(groups["stanmm"]), []
    for i, saved in enumerate(record["stages"]):
        history.append(_stage(saved, groups[f"stage_draws_{i}"]))
        prefix = f"stage_fit_{i}/"
        if own := {n.removeprefix(prefix): g for n, g in groups.items() if n.startswith(prefix)}:
            history[-1].fit = storage.fit_from_groups(own)
    return storage.model_from_record(record["model"]), history, record["levels"]
