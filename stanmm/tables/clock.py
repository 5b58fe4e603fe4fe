"""The time of each visit, from numbers, dates or event names."""

import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables import dates, events
from stanmm.tables.labels import as_label, as_toml
from stanmm.tables.numbers import is_number
from stanmm.tables.sequence import UNORDERED, sequence_of
from stanmm.tables.table import Table

SERIAL_OF_2000 = 36526  # a spreadsheet's number for 1 January 2000


def read_days(table: Table, name: str, always_serial: bool = True) -> tuple[pd.Series, bool]:
    """Dates as days since the year 2000, or numbers as they are; and whether they were dates.

    Under date_order = "serial", numbers are dates. Without `always_serial`, only large ones are.
    """
    texts = table.texts(name)
    if separated := dates.with_separators(list(texts.dropna().unique())):
        texts = texts.map(separated)
    if dates.mostly_dates(texts):
        days = (table.dates(name, texts) - pd.Timestamp(2000, 1, 1)) / pd.Timedelta(days=1)
        _refuse_placeholders(table, name, texts, days)
        return days, True
    days = table.numbers(name, clock=True)
    if table.reading.date_order != "serial":
        _refuse_serial_dates(table, name, days.dropna())
        return days, False
    if not (always_serial or days.between(*dates.SERIAL_DAYS).any()):
        return days, False
    _refuse_placeholders(table, name, days.map(as_label), days)
    return days - SERIAL_OF_2000, True


def first_days(table: Table, name: str, subject: str) -> pd.Series | None:
    """By subject, the day of their first visit, if the column holds dates."""
    if events.are_events(name, list(table.texts(name).dropna().unique())):
        return None
    days, dated = read_days(table, name)
    return days.groupby(table.labels(subject)).min() if dated else None


def read_times(
    table: Table, name: str, subjects: pd.Series, starts: pd.Series | None = None
) -> pd.Series:
    """Numbers as they are; dates as time since each subject's first visit.

    `starts` has the first days of subjects who are known from another table.
    """
    texts, unit = table.texts(name), table.reading.time_unit
    distinct = list(texts.dropna().unique())
    if events.are_events(name, distinct):
        times, own = events.event_times(distinct, unit, name, table.place(name))
        shown = listing((f"{text} = {time:g}" for text, time in times.items()), 30)
        table.note(f"The events in {name!r} became {own}: {shown.replace('nan', 'no time')}.")
        _question_events(table, name, times, subjects)
        return texts.map(times).astype(float)
    days, dated = read_days(table, name)
    if not dated:
        return days
    first = days.groupby(subjects).transform("min")
    days -= first if starts is None else subjects.map(starts).fillna(first)
    table.note(f"The dates in {name!r} became {unit} since each subject's first visit.")
    undated = subjects[days.isna() & ~subjects.duplicated()]
    if len(undated):
        table.warn(
            f"{table.place(name, undated.index)}: the first row of subject {listing(undated)} has "
            "no date, so time counts from a later visit. Fill in the date if it is the baseline.",
            f"The first row of {len(undated)} subjects has no date in {name!r}, so their time "
            "counts from a later visit.",
        )
    return days / dates.DAYS_IN[unit]


def _question_events(table: Table, name: str, times: dict[str, float], subjects: pd.Series) -> None:
    """The numbers in events' names are times only if they count one thing."""
    texts = table.texts(name)
    listed = list(dict.fromkeys(events.shared_by_arms(list(times)).values()))
    mend = f"List the events in [data]: visits = {as_toml(listed)}. {UNORDERED}"
    rows = pd.DataFrame({"id": subjects, "time": texts.map(times), "event": texts}).dropna()
    rows["event"] = rows["event"].map(events.without_arm)
    clash = rows[rows.groupby(["id", "time"])["event"].transform("nunique") > 1]
    if len(clash):
        time = clash["time"].iloc[0]
        both = texts[clash.index[clash["time"] == time]].unique()
        raise InputError(
            f"{table.place(name)}: the events {listing(both)} were read as one time, {time:g}, "
            f"from the number in their names. {mend}"
        )
    named = rows.drop_duplicates("time").sort_values("time")
    worded = [event for event in named["event"][named["time"] > 0] if not is_number(event)]
    if sequence_of(worded) != worded:
        said = f"The names of the events in {name!r} do not settle their order"
        table.warn(
            f"{said}. By their numbers it is {listing(named['event'], 30)}. {mend}",
            f"{said}, which was taken from their numbers.",
        )


def _refuse_placeholders(table: Table, name: str, texts: pd.Series, days: pd.Series) -> None:
    if table.reading.has_codes_for(name, by_column=True):
        return
    far = dates.far_from_the_rest(days)
    cells = list(table.texts(name)[far].unique())
    table.refuse(
        name,
        far,
        f"{listing(texts[far].unique())} is years from every other date, like a placeholder. "
        f"Correct it, or set {table.reading.with_codes(name, cells)} in [data]; "
        "an empty list says that it is real.",
    )


def _refuse_serial_dates(table: Table, name: str, values: pd.Series) -> None:
    if len(values) and values.between(*dates.SERIAL_DAYS).all():
        raise InputError(
            f"{table.place(name)}: times such as {values.iloc[0]:g} look like a spreadsheet's "
            'day numbers. Set date_order = "serial" in [data], or count time from the start.'
        )
