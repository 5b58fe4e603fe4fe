"""From wide visits, attendance grids and growcurves' matrices to the long tables of a model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError, Problems, listing
from stanmm.tables.grid import grid_values
from stanmm.tables.labels import as_label
from stanmm.tables.options import Reading
from stanmm.tables.reader import read_table


def long_visits(
    data: Any,
    waves: Mapping[str, float],
    *,
    subject: str,
    time: str = "time",
    outcome: str = "outcome",
    sheet: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Turn a wide table, with a column for each visit's outcome, into a row for each visit.

    Parameters
    ----------
    data : path or data frame
        A table with one row for each subject.
    waves : dict
        From each column of outcomes to the time of its visit.
    subject : str
        The column of subjects' ids.
    time, outcome : str
        The names of the two new columns.
    sheet : str, optional
        The sheet or R object, where the file has several.
    **reading
        Settings of `[data]` that say how to read cells, such as `missing` and `decimal`.

    Returns
    -------
    pandas.DataFrame
        The other columns repeat on each of a subject's rows. An empty cell becomes a row with a
        missing outcome.

    Examples
    --------
    >>> wide = pd.DataFrame({"id": [1, 2], "bdi0": [30, 25], "bdi3": [18, None]})
    >>> sm.long_visits(wide, {"bdi0": 0, "bdi3": 3}, subject="id", time="month", outcome="bdi")
    """
    table = read_table(data, Reading.from_table("reading", reading), sheet=sheet, expected=waves)
    table.mark_ids(subject)
    table.mark_measured(waves)
    problems, values = Problems(), {}
    for wave in waves:
        with problems.gather():
            values[wave] = table.numbers(wave)
    problems.raise_any()
    ids = table.require(subject, table.labels(subject))
    table.refuse(subject, ids.duplicated(keep=False), "one subject has several rows. Keep one.")
    others = table.frame.drop(columns=[table.find(name) for name in [subject, *waves]])
    for name in (time, outcome):
        if name in others.columns:
            raise InputError(f"{table.source} already has a column {name!r}. Pick another name.")
    for name in set(others.columns) & set(table.value_labels):
        others[name] = table.labels(name)
    for name in set(others.columns) & {*table.value_labels, *table.factors}:
        labels = table.labels(name)
        if name in table.factors or labels.dropna().isin(table.value_labels[name].values()).all():
            others[name] = pd.Categorical(labels, table.in_order(name, labels.dropna()))
    stacked = pd.concat(
        others.assign(**{subject: ids, time: when, outcome: values[wave]})
        for wave, when in waves.items()
    )
    ordered = stacked.sort_index(kind="stable").reset_index(drop=True)
    return ordered[[subject, *others.columns, time, outcome]]


def long_attendance(
    data: Any,
    *,
    subject: str,
    element: str = "session",
    columns: Sequence[str] | None = None,
    groups: Mapping[str, Any] | None = None,
    sheet: str | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Turn a register, with a column for each session, into a row for each attendance.

    Parameters
    ----------
    data : path or data frame
        A table with one row for each subject. Its cells hold a mark (x, yes, 1) or a dose.
    subject : str
        The column of subjects' ids.
    element : str, default "session"
        The name of the new column of sessions.
    columns : list of str, optional
        The columns of sessions. By default they are all but `subject`.
    groups : dict, optional
        From each column of sessions to its therapy group.
    sheet : str, optional
        The sheet or R object, where the file has several.
    **reading
        Settings of `[data]` that say how to read cells, such as `missing` and `decimal`.

    Returns
    -------
    pandas.DataFrame
        A table for `Membership`, with the cells' values as `weight`, and `group` if groups were
        given. A session that nobody attended keeps one row of weight 0.

    Examples
    --------
    >>> grid = pd.DataFrame({"id": [1, 2], "S1": ["x", ""], "S2": ["x", "x"]})
    >>> sm.long_attendance(grid, subject="id")
    """
    table = read_table(data, Reading.from_table("reading", reading), sheet=sheet)
    table.mark_ids(subject)
    ids = table.require(subject, table.labels(subject))
    names = [table.find(name) for name in columns or table.frame if name != table.find(subject)]
    problems = Problems()
    with problems.gather():
        weights = grid_values(table, names)
    if groups is not None and (lacking := [name for name in names if name not in groups]):
        problems.add(f"groups gives no group for {listing(lacking)}. Add one for each column.")
    problems.raise_any()
    long = attendance_from_matrix(
        weights.to_numpy(),
        list(ids),
        elements=names,
        groups=groups and [groups[name] for name in names],
    )
    return long.rename(columns={"subject": subject, "element": element})


def attendance_from_matrix(
    weights: Any,
    subjects: Sequence[Any],
    *,
    elements: Sequence[Any] | None = None,
    groups: Any = None,
) -> pd.DataFrame:
    """Turn a matrix of weights, as the R package growcurves takes it, into a table of attendance.

    Parameters
    ----------
    weights : array
        A row for each subject and a column for each session: growcurves' `W.subj.aff`.
    subjects : list
        The id of each row: `subj.aff`.
    elements : list, optional
        The label of each column. By default they are 1, 2 and so on.
    groups : list, optional
        The therapy group of each column: `group`.

    Returns
    -------
    pandas.DataFrame
        The columns `subject`, `element`, `weight` and perhaps `group`, for `Membership`.
        A session that nobody attended keeps one row of weight 0.

    Examples
    --------
    >>> sm.attendance_from_matrix([[0.5, 0.5], [0, 1]], subjects=[1, 2], groups=[1, 1])
    """
    matrix = np.asarray(weights, dtype=float)
    if matrix.ndim != 2 or len(matrix) != len(subjects):
        raise InputError(
            f"The weights have shape {matrix.shape} and there are {len(subjects)} subjects. "
            "Give one row for each subject."
        )
    for name, given in (("elements", elements), ("groups", groups)):
        if given is not None and len(given) != matrix.shape[1]:
            raise InputError(f"{name} needs {matrix.shape[1]} entries, one for each column.")
    kept = matrix != 0
    kept[0] |= ~kept.any(axis=0)
    row, column = np.nonzero(kept)

    def labels(values: Any) -> Any:
        return np.array([as_label(value) for value in np.asarray(values).tolist()], dtype=object)

    long = pd.DataFrame(
        {
            "subject": labels(subjects)[row],
            "element": labels(range(1, matrix.shape[1] + 1) if elements is None else elements)[
                column
            ],
            "weight": matrix[row, column],
        }
    )
    return long if groups is None else long.assign(group=labels(groups)[column])
