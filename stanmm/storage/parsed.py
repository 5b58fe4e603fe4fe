"""The parsed trial as plain values, so that a saved fit opens without reading a cell again."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from stanmm.errors import message_from_record, message_record
from stanmm.model.reading import ParsedTrial, needed_columns
from stanmm.model.specification import Specification
from stanmm.priors.graph import Graph
from stanmm.terms.base import Attendance
from stanmm.terms.history import History
from stanmm.trial.incomplete import Gaps
from stanmm.trial.schedule import Schedule
from stanmm.trial.trial import Trial

Record = dict[str, Any]


def _column_record(values: pd.Series) -> Record:
    if values.dtype == "category":
        return {"categories": list(values.cat.categories), "values": values.cat.codes.tolist()}
    kind = {"f": "float64", "i": "int64"}.get(values.dtype.kind, "object")
    return {"type": kind, "values": values.astype(object).where(values.notna(), None).tolist()}


def _column(record: Record, rows: pd.Index) -> pd.Series:
    if "categories" in record:
        return pd.Series(pd.Categorical.from_codes(record["values"], record["categories"]), rows)
    values = [np.nan if value is None else value for value in record["values"]]
    return pd.Series(values, rows, dtype=record["type"])


def _sparse_record(matrix: sparse.csr_array) -> Record:
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return {"shape": list(matrix.shape), "csr": [part.tolist() for part in parts]}


def _sparse(record: Record) -> sparse.csr_array:
    return sparse.csr_array(tuple(record["csr"]), tuple(record["shape"]), dtype=float)


def _attendance_record(attendance: Attendance) -> Record:
    graph, history = attendance.graph, attendance.history
    return {
        "elements": graph.labels,
        "groups": graph.groups,
        "group": graph.group.tolist(),
        "neighbours": _sparse_record(graph.weights),
        "chain": graph.chain,
        "weights": _sparse_record(attendance.weights),
        "history": history and {name: values.tolist() for name, values in vars(history).items()},
    }


def _attendance(record: Record) -> Attendance:
    group, neighbours = np.array(record["group"]), _sparse(record["neighbours"])
    graph = Graph(record["elements"], record["groups"], group, neighbours, record["chain"])
    timed = {name: np.array(values) for name, values in (record.get("history") or {}).items()}
    return Attendance(graph, _sparse(record["weights"]), History(**timed) if timed else None)


def parsed_record(parsed: ParsedTrial) -> Record:
    """The roles of the columns are not kept: they belong to the effect, which may be corrected."""
    trial = parsed.trial
    return {
        "rows": trial.scheduled.index.tolist(),
        "columns": {name: _column_record(values) for name, values in trial.scheduled.items()},
        "subjects": trial.subjects,
        "arms": trial.arms,
        "categories": trial.categories,
        "visits": trial.visits,
        "schedule": trial.schedule and {k: v.tolist() for k, v in vars(trial.schedule).items()},
        "gaps": vars(trial.gaps),
        "cautions": [message_record(text) for text in dict.fromkeys(trial.cautions)],
        "attendance": {
            stem: [_attendance_record(one) for one in own]
            for stem, own in parsed.attendance.items()
        },
        "earlier": None if parsed.earlier is None else parsed.earlier.to_dict("split"),
    }


def parsed_from_record(
    record: Record, model: Specification, levels: Mapping[str, list]
) -> ParsedTrial:
    rows, schedule = pd.Index(record["rows"]), record["schedule"]
    trial = Trial(
        model.layout.file,
        model.layout,
        needed_columns(model, levels),
        pd.DataFrame({name: _column(saved, rows) for name, saved in record["columns"].items()}),
        record["subjects"],
        record["arms"],
        record["categories"],
        record["visits"],
        schedule and Schedule(**{name: np.array(times) for name, times in schedule.items()}),
        Gaps(**record["gaps"]),
        [message_from_record(saved) for saved in record["cautions"]],
    )
    attendance = {
        stem: [_attendance(one) for one in own] for stem, own in record["attendance"].items()
    }
    earlier = record.get("earlier")
    return ParsedTrial(trial, attendance, pd.DataFrame(**earlier) if earlier else None)
