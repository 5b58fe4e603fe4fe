"""From the records of formats 1 and 2 to those of format 3."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from stanmm.errors import InputError, message_record
from stanmm.model.design import Design
from stanmm.model.model_file import map_sources
from stanmm.model.specification import Specification
from stanmm.storage.old_formats.order import saved_order
from stanmm.storage.old_formats.settings import (
    model_from_version_1,
    model_from_version_2,
    old_warning,
)
from stanmm.storage.old_formats.tables import Format1Table, Format2Table
from stanmm.storage.old_formats.trial import old_trial
from stanmm.storage.parsed import Record, parsed_record
from stanmm.tables import Table, censoring
from stanmm.trial.trial import Trial


def _old_table(saved: Record, *_: Any) -> Format1Table:
    """A format 1 fit that was opened and saved again in format 2 marked its tables as such."""
    kind = Format1Table if saved.get("first_edition", True) else Format2Table
    warnings = [message_record(old_warning(text)) for text in saved.get("warnings", [])]
    added: Record = {"factors": {}, "typed_text": [], "measured": []}
    return kind.from_record(added | saved | {"warnings": warnings})


def _settled_reading(table: Table, trial: Trial | None) -> Record:
    """Settings under which today's reader takes a format 1 table as it was taken then.

    They serve a new fit of the same model, and new rows to predict.
    """
    reading = table.reading.to_table()
    reading["missing"] = {column: table.reading.codes_for(column) for column in table.frame}
    if trial and table is trial.table:
        reading["categories"] = {
            name: trial.frame[name].dtype == "category" and saved_order(table.labels(name).dropna())
            for name in trial.variables
        }
    return reading


def _table_records(spec: Record, trial: Trial | None = None) -> Record:
    def record(table: Table, *_: Any) -> Record:
        if isinstance(table, Format2Table):
            return table.to_record()
        return table.to_record() | {"reading": _settled_reading(table, trial)}

    return map_sources(spec, record)


def _with_old_tables(spec: Record, version: int) -> Record:
    spec = model_from_version_1(spec) if version == 1 else spec
    return map_sources(model_from_version_2(spec), _old_table)


def model_record(spec: Record, version: int) -> Record:
    """The model of a staged fit, whose visits are with its studies' fits."""
    return _table_records(_with_old_tables(spec, version))


def verify(design: Design, groups: Mapping[str, xr.Dataset]) -> None:
    """The file also has the fitted rows and the coefficients' names, to check the reading by."""
    trial, rows, named = design.trial, groups["constant_data"], design.coords()
    same = (
        np.array_equal(rows["row"], trial.frame.index)
        and np.array_equal(rows["subject_of_row"], trial.frame["_id"])
        and np.array_equal(rows["arm_of_row"], trial.frame["_arm_label"])
        and np.allclose(rows["time"], trial.time)
        and np.allclose(groups["observed_data"]["y"], trial.y)
        and all(
            np.array_equal(labels, named[str(name)])
            for name, labels in groups["posterior"].coords.items()
            if str(name).startswith("coefficient")
        )
    )
    if not same:
        raise InputError(
            "This saved fit's table no longer reads as the data that were fitted. Open it with "
            "the release of stanmm that saved it, and please report this as a fault."
        )


def _censoring_warnings(trial: Trial) -> list[str]:
    """An old fit is as biased by censored outcomes read as missing as a new one would be."""
    table = Table(trial.table.frame, trial.table.source)
    for name in () if trial.needed.graded else trial.needed.outcome.variables:
        blanked = table.frame[table.find(name)][trial.table.numbers(name).isna()]
        censoring.warn_if_read_as_missing(table, name, blanked)
    return table.warnings


def fit_record(record: Record, version: int, groups: Mapping[str, xr.Dataset]) -> Record:
    """A single fit's record, with the trial parsed as it was when the fit was made."""
    spec = _with_old_tables(record["model"], version)
    model = Specification.from_dict(spec)
    parsed = old_trial(model, record["staging"] or {}, groups["posterior"].coords)
    parsed.trial.cautions.extend(_censoring_warnings(parsed.trial))
    # Its chains did not wait for the rows on the mixture's spread, so its summary stays as it was.
    record = record | {"info": record["info"] | {"without_mixture_rows": True}}
    return record | {"model": _table_records(spec, parsed.trial), "trial": parsed_record(parsed)}
