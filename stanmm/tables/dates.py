"""Dates as people type them."""

import re
from collections.abc import Collection

import pandas as pd

from stanmm.errors import InputError

CLOCK = r"(?:[ T](\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[AaPp][Mm])?(?:Z|[-+]\d{2}:?\d{2})?))?"
NUMERIC = re.compile(r"(\d{4}|\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d{1,2})" + CLOCK)
MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
NAMED = re.compile(
    rf"(?:\d{{1,2}}[- ]?{MONTH}[- ,]*|{MONTH} \d{{1,2}},? )(?:\d{{4}}|\d{{2}})" + CLOCK,
    re.IGNORECASE,
)
ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)( .*)?")
YEARS_APART = 8
SERIAL_DAYS = (15_000, 70_000)
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def is_date(text: str) -> bool:
    """Whether the text has the shape of a date, valid or not."""
    if found := NUMERIC.fullmatch(text):
        return len(found[1]) == 4 or len(found[3]) >= 2
    return bool(NAMED.fullmatch(text))


def mostly_dates(texts: pd.Series) -> bool:
    distinct = texts.dropna().unique()
    return 2 * sum(map(is_date, distinct)) > len(distinct)


def _parse(text: str, order: str) -> pd.Timestamp | None:
    if found := NUMERIC.fullmatch(text):
        part = dict(zip("ymd" if len(found[1]) == 4 else order, found.groups(), strict=False))
        year = int(part["y"])
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        if int(part["m"]) > 12:
            return None
        text = f"{year}-{int(part['m']):02d}-{int(part['d']):02d} {found[4] or ''}"
    try:
        moment = pd.Timestamp(text)
    except ValueError:
        return None
    return moment.tz_convert(None) if moment.tzinfo else moment


def with_separators(texts: Collection[str]) -> dict[str, str]:
    """Dates written as bare digits, such as 20210104, with separators; or else nothing."""
    if not all(re.fullmatch(r"\d{6,8}", text) for text in texts):
        return {}
    century = "(?:19|20)"
    for form, width in (
        (rf"({century}\d\d)(\d\d)(\d\d)", 8),
        (rf"(\d\d)(\d\d)({century}\d\d)", 8),
        (r"(\d\d)(\d\d)(\d\d)", 6),
    ):
        found = {
            t: "/".join(m.groups()) for t in texts if (m := re.fullmatch(form, t.zfill(width)))
        }
        for order in ("ymd", "dmy", "mdy"):
            valid = sum(_parse(text, order) is not None for text in found.values())
            if valid > (0.8 if width == 8 else 0.99) * len(texts):
                return {text: found.get(text, text) for text in texts}
    return {}


def far_from_the_rest(days: pd.Series) -> pd.Series:
    """Dates that many empty years cut off from the bulk."""
    distinct = days.dropna().drop_duplicates().sort_values()
    bunch = (distinct.diff() > YEARS_APART * DAYS_IN["years"]).cumsum()
    sizes = bunch.map(bunch.value_counts())
    return days.isin(distinct[(sizes <= 2) & (sizes < sizes.max())])


def half_converted(texts: Collection[str]) -> tuple[bool, dict[str, str]]:
    """Whether a spreadsheet's own dates stand among typed ones, and those with their mends.

    A spreadsheet that expects the other order converts the dates whose day is 12 or less, with
    day and month swapped, and leaves the rest as text.
    """
    own = [found for text in texts if (found := ISO.fullmatch(text))]
    typed = [m for text in texts if (m := NUMERIC.fullmatch(text)) and len(m[1]) < 4]
    if not own or not typed or any(int(found[3]) > 12 for found in own):
        return False, {}
    if len(own) < 4 or any(max(int(found[1]), int(found[2])) <= 12 for found in typed):
        return True, {}
    return True, {m[0]: f"{m[1]}-{m[3]}-{m[2]}{m[4] or ''}" for m in own}


def refuse_year_first(texts: Collection[str], place: str) -> None:
    """Ask about 21/01/04, unless reading the year first scatters the dates far more widely."""
    short = [t for t in texts if (m := NUMERIC.fullmatch(t)) and len(m[1]) == len(m[3]) == 2]
    spans = {}
    for order in ("ymd", "dmy", "mdy"):
        moments = [moment for text in short if (moment := _parse(text, order))]
        spans[order] = (-len(moments), (max(moments) - min(moments)).days if moments else 0)
    (invalid, span), usual = spans["ymd"], min(spans["dmy"], spans["mdy"])
    if invalid and (invalid, span) < (usual[0], 2 * usual[1]):
        raise InputError(
            f"{place}: the date {short[0]} could have its year first or last. "
            'Set date_order = "ymd", "dmy" or "mdy" in [data].'
        )


def parse_dates(texts: Collection[str], order: str | None, place: str) -> dict[str, pd.Timestamp]:
    """Each text that is a valid date, under the one order of day and month that fits best."""
    readings = [
        {text: moment for text in texts if is_date(text) and (moment := _parse(text, option))}
        for option in ([order] if order and order != "serial" else ["dmy", "mdy"])
    ]
    first, last = readings[0], readings[-1]
    if len(first) == len(last) and first != last:
        example = next(text for text in texts if first.get(text) != last.get(text))
        raise InputError(
            f"{place}: the date {example} could have its day or its month first. "
            'Set date_order = "dmy" or "mdy" in [data].'
        )
    return max(readings, key=len)
