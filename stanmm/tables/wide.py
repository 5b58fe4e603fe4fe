"""A wide table, with a column for each visit, as a row for each subject and visit."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from stanmm.common.limits import check_size
from stanmm.errors import InputError, Problems, listing
from stanmm.tables.labels import as_label, as_toml, clean
from stanmm.tables.options import Reading
from stanmm.tables.origins import Origin
from stanmm.tables.sequence import sequence_of
from stanmm.tables.table import Table

Stacks = Mapping[str, Mapping[str, float | str]]
NUMBERED = "subject"  # the column of ids that is made where a wide table has none


def _undotted(times: Mapping[str, Any], start: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads a name such as bdi.pre, without its quotes, as one table inside another."""
    for column, when in times.items():
        if isinstance(when, dict):
            yield from _undotted(when, f"{start}{column}.")
        else:
            yield start + column, clean(when) if isinstance(when, str) else when


def _is_time(when: Any) -> bool:
    return bool(when) if isinstance(when, str) else type(when) in (int, float) and abs(when) < 1e300


def checked_stacks(given: Mapping[str, Any], time: str, subject: str) -> dict[str, Any]:
    """The setting `wide`, unless no table could meet it."""
    problems = Problems()
    stacks = {name: dict(_undotted(t)) if isinstance(t, dict) else {} for name, t in given.items()}
    if not stacks or not all(t and all(map(_is_time, t.values())) for t in stacks.values()):
        raise InputError(
            "wide needs a new column's name, and the time of each column to stack under it, as in "
            "wide = { bdi = { bdi0 = 0, bdi3 = 3 } }."
        )
    for name, times in stacks.items():
        when = pd.Series({column: as_label(value) for column, value in times.items()}, dtype=object)
        if len(twice := when[when.duplicated(keep=False)]):
            problems.add(
                f"wide gives {listing(twice.index)} the same time. Give each column of {name!r} "
                "its own."
            )
    columns = pd.Series([clean(c) for times in stacks.values() for c in times], dtype=object)
    if len(twice := columns[columns.duplicated()]):
        problems.add(f"wide lists {listing(twice)} twice. A column goes under one name.")
    names = [clean(name).casefold() for name in (*stacks, time, subject)]
    if len(set(names)) < len(names):
        problems.add(
            "wide, time and subject name new columns, and two are named alike. Change one."
        )
    if len({isinstance(t, str) for times in stacks.values() for t in times.values()}) > 1:
        problems.add("wide has both numbers and labels as times. Use one kind.")
    problems.raise_any()
    return stacks


def _own_settings_applied(table: Table, column: str) -> pd.Series:
    """A column's cells after any `missing` or `recode` that names that column itself."""
    cells, reading = table.frame[column], table.reading
    if not reading.has_codes_for(column, by_column=True) and not reading.recoded(column):
        return cells
    texts = table.texts(column)
    same = cells.map(as_label) == texts.map(as_label)
    return cells.where(same & texts.notna(), texts)


def _shared_labels(table: Table, name: str, columns: list[str]) -> dict[str, str]:
    """The value labels of the stacked column. A code must mean the same at each visit."""
    shared: dict[str, str] = {}
    for column in columns:
        for code, label in table.value_labels.get(column, {}).items():
            if shared.setdefault(code, label).casefold() != label.casefold():
                raise InputError(
                    f"{table.place(column)}: the code {code} is labelled {label!r} here, and "
                    f"{shared[code]!r} in another column of {name!r}. Code the visits alike."
                )
    return shared


def _with_inherited_codes(reading: Reading, kept: Mapping[str, str]) -> Reading:
    """What is set for a stacked column also holds for its first column, which stays as well."""
    missing, recode = reading.missing, dict(reading.recode or {})
    for column, name in kept.items():
        if isinstance(missing, dict) and reading.has_codes_for(name):
            codes = reading.codes_for(name) + reading.codes_for(column)
            missing = {k: v for k, v in missing.items() if k.casefold() != column.casefold()}
            missing[column] = codes
        if reading.recoded(name) and not reading.recoded(column):
            recode[column] = reading.recoded(name)
    return replace(reading, missing=missing, recode=recode or None)


def _refuse_what_cannot_be_stacked(table: Table, stacks: Stacks, time: str, subject: str) -> None:
    problems = Problems()
    stacked = [column for times in stacks.values() for column in times]
    for column in stacked:
        with problems.gather():
            table.find(column)
    for name in (*stacks, time):
        if table.has(name) and clean(name).casefold() not in map(str.casefold, stacked):
            setting = "time" if name == time else "wide"
            problems.add(
                f"{table.source} already has a column {name!r}, and {setting} would make another. "
                f"Choose a new name in {setting}, or remove wide if there is a row for each visit."
            )
    labels = [when for times in stacks.values() for when in times.values() if isinstance(when, str)]
    own = {clean(column).casefold() for column in stacked}
    if labels and all(table.has(label) and label.casefold() not in own for label in labels):
        problems.add(
            f"wide gives the columns {listing(dict.fromkeys(labels))} of {table.source} as times, "
            "and it takes one time or label for everyone. Give the planned times there. To use "
            "each subject's own, stack those columns under a second name, for the formula."
        )
    if table.has(subject) or subject != NUMBERED:
        with problems.gather():
            table.require(subject, table.labels(subject))
    problems.raise_any()


def stack_visits(table: Table, stacks: Stacks, time: str, subject: str) -> Table:
    """A row for each of the table's rows and each time. Messages still name the file's own cells.

    Other columns repeat. So does each stack's first column, which may serve as a covariate.
    """
    table.mark_ids(subject)
    _refuse_what_cannot_be_stacked(table, stacks, time, subject)
    by_time = {
        clean(name): {when: table.find(column) for column, when in times.items()}
        for name, times in stacks.items()
    }
    times: list[Any] = list(dict.fromkeys(when for own in by_time.values() for when in own))
    labelled = isinstance(times[0], str)
    told = sequence_of(times, table.reading.date_order) if labelled else sorted(times)
    times, count = told or times, len(table.frame)
    check_size("rows", count * len(times))
    first = {next(own[t] for t in times if t in own): name for name, own in by_time.items()}
    new = {name.casefold() for name in (*by_time, time)}
    kept = {column: name for column, name in first.items() if column.casefold() not in new}
    gone = [column for own in by_time.values() for column in own.values() if column not in kept]
    repeated = table.frame.drop(columns=gone).loc[table.frame.index.repeat(len(times))]
    index = pd.RangeIndex(1, len(repeated) + 1)
    rows = dict(zip(index, repeated.index.tolist(), strict=True))
    added = {clean(time): [when if labelled else float(when) for when in times] * count}
    if not table.has(subject):
        added[subject] = list(map(float, repeated.index))
        table.note(
            f"{table.source}: each row is taken as one subject, whose id is the row's number. If "
            "the table has a column of ids, name it with subject in [data]."
        )
    long = replace(
        table,
        reading=_with_inherited_codes(table.reading, kept),
        value_labels=dict(table.value_labels),
        variable_labels={c: v for c, v in table.variable_labels.items() if c.casefold() not in new},
        factors=dict(table.factors),
        typed_text=[column for column in table.typed_text if column not in gone],
        origins={"": Origin(table.source, rows)},
    )
    if labelled and not told:
        listed: dict[str, Any] = {clean(time): times, **(long.reading.categories or {})}
        long.reading = replace(long.reading, categories=listed)
    for name, own in by_time.items():
        cells = {when: _own_settings_applied(table, column) for when, column in own.items()}
        added[name] = list(pd.DataFrame(cells).reindex(columns=times).to_numpy(object).ravel())
        headers = {
            r: own[when] for r, when in zip(index, times * count, strict=True) if when in own
        }
        long.origins[name] = Origin(table.source, rows, headers)
        if shared := _shared_labels(table, name, list(own.values())):
            long.value_labels[name] = shared
        if levels := [table.factors[c] for c in own.values() if c in table.factors]:
            fullest = sorted(levels, key=len, reverse=True)
            if all(set(one) <= set(fullest[0]) for one in levels):
                long.factors[name] = fullest[0]
        long.note(
            f"{table.source}: wide stacks {listing(own.values(), 12)} as {name!r}, at {time} "
            f"{listing(map(as_toml, own), 12)}."
        )
    long.frame = pd.concat(
        [repeated.set_axis(index), pd.DataFrame(added, index, dtype=object)], axis=1
    )
    return long
