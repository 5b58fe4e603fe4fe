"""Labels that hold a date or a time of day, such as "Mon 4 Jan" or "Session 11/01/21 9:30"."""

import calendar
import datetime
import itertools
import re
from collections.abc import Mapping

from stanmm.tables.dates import DAYS_IN

Keys = dict[str, tuple[float, ...]]  # one reading of some labels: what each is sorted by

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
MONTH = (
    r"(?<![a-z])(?P<m>jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?"
    r"|aug(?:ust)?|sep(?:t|tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)(?![a-z])"
)
WEEKDAY = re.compile(
    r"(?<![a-z])(mon|tue|wed|thu|fri|sat|sun)(?:s|rs?|(?:s|nes|rs|ur)?day)?(?![a-z])"
)
CLOCK = re.compile(
    r"(?:(?<=\d)t|(?<![\d.]))(\d{1,2})(?::(\d\d)(?::(\d\d))?|(?:\.(\d\d))?(?= ?[ap]\.?m\b))"
    r"(?: ?([ap])\.?m\b)?"
)
_D, _Y, _GAP = r"(?P<d>\d{1,2})", r"(?P<y>(?:19|20)?\d\d)", r"[-/., _']*"
_M, _LONG, _MARK = r"(?P<m>\d{1,2})", r"(?P<y>(?:19|20)\d\d)", r"[-/._ \u5e74\u6708]+"
_DD, _MM = r"(?P<d>\d\d)", r"(?P<m>\d\d)"
# The first row that fits every label is used. It has a pattern for each order of the fields.
FORMS: list[dict[str, str]] = [
    {"": f"{_LONG}{_GAP}{MONTH}{_GAP}{_D}"},
    {"": f"{_D}{_GAP}(?:of )?{MONTH}{_GAP}{_Y}"},
    {"": f"{MONTH}{_GAP}{_D}[-/., _']+{_Y}"},
    {"": f"{_LONG}{_MARK}{_M}{_MARK}{_D}"},
    {"": f"{_LONG}{_MM}{_DD}"},
    {
        "dmy": f"{_D}{_MARK}{_M}{_MARK}{_Y}",
        "mdy": f"{_M}{_MARK}{_D}{_MARK}{_Y}",
        "ymd": f"{_Y}{_MARK}{_MM}{_MARK}{_DD}",
    },
    {"dmy": f"{_D}{_MM}{_LONG}", "mdy": f"{_M}{_DD}{_LONG}"},
    {"dmy": f"{_DD}{_MM}{_Y}", "mdy": f"{_MM}{_DD}{_Y}", "ymd": f"{_Y}{_MM}{_DD}"},
    {"": f"{MONTH}{_GAP}{_LONG}"},
    {"": f"{_LONG}{_GAP}{MONTH}"},
    {"": f"{_D}{_GAP}(?:of )?{MONTH}"},
    {"": f"{MONTH}{_GAP}{_D}", "year": rf"{MONTH}{_GAP}(?P<y>\d\d)"},
    {"": MONTH},
]
WITHOUT_A_YEAR = [
    {"dmy": f"{_D}[-/._]{_M}", "mdy": f"{_M}[-/._]{_D}"},
    {"dmy": _DD + _MM, "mdy": _MM + _DD},
]
LEAP_YEAR = 2000
LONGEST_BREAK = 62  # days between two dates without a year, beyond which the year is in doubt
LONGEST_BREAK_WITH_SHORT_YEARS = 400  # beyond this, the two digits are not a year


def without_clock(text: str) -> tuple[str, float | None]:
    """The text less any time of day, and that time as a fraction of a day."""
    if not (found := CLOCK.search(text)):
        return text, None
    hour = int(found[1]) % 12 + 12 * (found[5] == "p") if found[5] else int(found[1])
    seconds = 3600 * hour + 60 * int(found[2] or found[4] or 0) + int(found[3] or 0)
    return text[: found.start()] + text[found.end() :], seconds / 86_400


def _around_the_year(days: dict[str, float]) -> dict[str, float]:
    """Dates without a year lie on a circle. They start after its one long gap, if there is one."""
    distinct = sorted({int(day) for day in days.values()})
    gaps = [b - a for a, b in itertools.pairwise([distinct[-1] - 366, *distinct])]
    *others, longest = sorted(gaps)
    if others and (others[-1] > LONGEST_BREAK or longest < 3 * others[-1]):
        return dict.fromkeys(days, 0.0)  # ties, which no order can come of
    start = distinct[gaps.index(longest)]
    return {label: (day - start) % 366 for label, day in days.items()}


def _days(texts: Mapping[str, str], pattern: str) -> dict[str, float] | None:
    """Each label's day, if all hold a valid date of this form amid the same other words."""
    days, rests, years = dict[str, float](), set(), set()
    for label, text in texts.items():
        text, clock = without_clock(WEEKDAY.sub("", text))
        if not (found := re.search(rf"(?<!\d){pattern}(?!\d)", text)):
            return None
        part = found.groupdict()
        month = int(part["m"]) if part["m"].isdigit() else MONTHS.index(part["m"][:3]) + 1
        year, day = int(part.get("y", LEAP_YEAR)), int(part.get("d", 1))
        year += 0 if year > 99 else 2000 if year < 69 else 1900
        if not (1 <= month <= 12 and 1 <= day <= calendar.monthrange(year, month)[1]):
            return None
        days[label] = datetime.date(year, month, day).toordinal() + (clock or 0)
        rests.add(tuple(re.findall(r"[^\W_]+", f"{text[: found.start()]} {text[found.end() :]}")))
        years.add(len(part.get("y", "")))
    if len(rests) > 1:
        return None
    if years == {0}:
        return _around_the_year(days)
    gaps = [b - a for a, b in itertools.pairwise(sorted(days.values()))]
    return None if years == {2} and max(gaps) > LONGEST_BREAK_WITH_SHORT_YEARS else days


def date_readings(
    texts: Mapping[str, str], date_order: str | None, forms: list[dict[str, str]] = FORMS
) -> list[Keys]:
    """Each way to read the labels as dates. `texts` has each label in lower case.

    A reading with the year first is left out if it scatters the dates far more than another.
    """
    for form in forms:
        stated = "mdy" if date_order == "ymd" and forms is WITHOUT_A_YEAR else date_order
        orders = [stated] if stated in form else list(form)
        found = {order: days for order in orders if (days := _days(texts, form[order]))}
        spans = {order: max(days.values()) - min(days.values()) for order, days in found.items()}
        if spans.get("ymd", 0) > DAYS_IN["years"] + 2 * min(spans.values(), default=0):
            del found["ymd"]
        if found:
            return [{label: (day,) for label, day in days.items()} for days in found.values()]
    return []
