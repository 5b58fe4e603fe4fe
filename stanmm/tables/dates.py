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
SERIAL_DAYS = (15_000, 70_000)
DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def is_date(text: str) -> bool:
    """Whether the text has the shape of a date, valid or not."""
    if found := NUMERIC.fullmatch(text):
        return len(found[1]) == 4 or len(found[3]) >= 2
    return bool(NAMED.fullmatch(text))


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
