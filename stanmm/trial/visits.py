"""Visit labels as time: each gets a number, and tables show the label."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError, listing, suggest
from stanmm.tables import dates, events, numbers
from stanmm.tables.labels import as_label, as_toml
from stanmm.tables.sequence import UNORDERED, sequence_of, stated_order
from stanmm.tables.table import Table

MOST_LISTED = 60


def _numbered(table: Table, name: str, labels: list[str]) -> dict[str, float]:
    """The times that the labels name, as in Baseline and Week 4, or nothing if they do not."""
    try:
        times = events.event_times(labels, table.reading.time_unit, name, "")[0]
    except InputError:
        return {}
    signed = any(re.search(r"(?<!\w)[-\u2212]\s*\d", label) for label in labels)
    wordings = {re.sub(r"[\d.]+", "", label) for label in labels if re.search(r"\d", label)}
    units = "|".join(events.UNITS.values())
    plain = all(re.fullmatch(rf"\W*({units})\W*", words.casefold()) for words in wordings)
    known = len(set(times.values())) == len(labels) and np.isfinite(list(times.values())).all()
    return times if known and not signed and (plain or len(wordings) == 1) else {}


def labels_state_times(table: Table, name: str, visits: Mapping[str, float]) -> bool:
    """Whether the visits' times were read from their labels, and are not just their places."""
    return _numbered(table, name, list(visits)) == visits


def in_mixed_units(labels: Iterable[str]) -> bool:
    """Whether they name more than one unit of time, as Day 0 and Week 4 do."""
    words = {word for label in labels for word in re.findall("[a-z]+", label.casefold())}
    return sum(any(re.fullmatch(form, w) for w in words) for form in events.UNITS.values()) > 1


def visit_times(table: Table, name: str, visits: list[Any] | None) -> dict[str, float]:
    """Each label's time, in order; nothing where the column holds numbers, dates or events."""
    if not name:
        return {}
    texts = table.texts(name).dropna()
    distinct = list(texts.unique())
    if visits is None:
        numeric = map(numbers.is_number, numbers.without_unit(texts)[0].unique())
        if any(numeric) or not distinct or dates.mostly_dates(texts):
            return {}
        if events.are_events(name, distinct):
            return {}
    spelled = events.shared_by_arms(list(table.labels(name).dropna().unique()))
    labels = list(dict.fromkeys(spelled.values()))
    order = [as_label(visit) for visit in visits] if visits else table.declared_order(name)
    order = [spelled.get(label, label) for label in order]
    if visits and (lacking := [label for label in labels if label not in order]):
        raise InputError(f"{table.place(name)}: visits lacks {listing(lacking)}. Add it.")
    order = [label for label in dict.fromkeys(order) if label in labels]
    told = sequence_of(labels, table.reading.date_order)
    if len(order) < len(labels) or told and not visits and not stated_order(table, name):
        order = told or []
    if not order:
        raise InputError(
            f"{table.place(name)}: the order of the visits cannot be told from their labels. List "
            f"them in [data]: visits = {as_toml(labels[:MOST_LISTED])}. {UNORDERED}"
        )
    times = _numbered(table, name, labels)
    if order != sorted(times, key=times.__getitem__):
        return {label: float(place) for place, label in enumerate(order)}
    return {label: times[label] for label in order}


def as_times(visits: Mapping[str, float], given: Any) -> list[float]:
    """Numbers for times that may be given by their labels."""
    found = []
    for time in np.ravel(np.array(given, dtype=object)):
        if isinstance(time, str) and time not in visits and not numbers.is_number(time):
            raise InputError(f"There is no visit {time!r}. {suggest(time, visits)}")
        found.append(float(visits.get(time, time)))
    return found


def with_labels(visits: Mapping[str, float], table: pd.DataFrame) -> pd.DataFrame:
    """A table of results, with each visit's label in place of its number."""
    labels = {time: label for label, time in visits.items()}
    names = [name for name in ("time", "start", "end") if name in table and labels]
    return table.assign(**{n: [labels.get(t, shown(t)) for t in table[n]] for n in names})


def shown(time: float | str, visits: Mapping[str, float] | None = None) -> str:
    """A time as text: its label, if it has one among `visits`."""
    labels = (label for label, number in (visits or {}).items() if number == time)
    return time if isinstance(time, str) else next(labels, f"{time:g}")
