"""Labels whose numbers look like a plain count, and may mean something else.

Each function here spells that other meaning out, so that it can be read like any other labels. An
order stands only if both meanings give it. Texts are in lower case, by label.
"""

import itertools
import re
from collections.abc import Collection, Mapping

from stanmm.tables.calendar_labels import CLOCK, MONTH, WEEKDAY

Texts = Mapping[str, str]

WEEK = re.compile(r"(?<![a-z])(?:[kc]?w|wk|week|woche|semaine|semana)\W*(\d\d?)(?![\d.])")
DAY = re.compile(rf"(?:{WEEKDAY.pattern}\W*)?(?:the )?(?P<day>\d\d?)(?P<th>st|nd|rd|th)?")
HALF_DAY = re.compile(r"(\d[-/]|[a-z]+[ _]?)(\d\d?)[ _]?([ap])\.?m\b")
SHORT_YEAR = re.compile(r"(\D*\d\d?[-/._' ]+)([1-9]\d)(\D*)")


def _after_the_turn(values: Collection[float], period: float, step: float) -> set[float]:
    """The low values of a count that may have started again, as weeks do in 51, 52, 1, 2.

    On a circle of length `period`, the values then lie within `step` of each other, but for one
    gap. That gap is not the one from the highest round to the lowest.
    """
    ordered = sorted(set(values))
    breaks = [low for low, high in itertools.pairwise(ordered) if high - low > step]
    if len(breaks) != 1 or ordered[0] < 1 or ordered[0] + period - ordered[-1] > step:
        return set()
    return {value for value in ordered if value <= breaks[0]}


def _weeks_of_the_year(texts: Texts) -> Texts:
    """A single late week, as in Weeks 1, 2 and 52, is a follow-up."""
    weeks = {label: int(m[1]) for label, text in texts.items() if (m := WEEK.search(text))}
    if len(weeks) < len(texts) or max(weeks.values()) > 53:
        return {}
    later = _after_the_turn(weeks.values(), 52, step=4)
    if len(set(weeks.values()) - later) < 2:
        return {}
    return {x: WEEK.sub(f"w{week + 53 * (week in later)}", texts[x]) for x, week in weeks.items()}


def _days_of_the_month(texts: Texts) -> Texts:
    """Mon 25, Mon 1; or 25th, 1st."""
    found = {label: DAY.fullmatch(text) for label, text in texts.items()}
    days = {label: int(m["day"]) for label, m in found.items() if m and (m[1] or m["th"])}
    if len(days) < len(texts) or max(days.values()) > 31:
        return {}
    later = _after_the_turn(days.values(), 28, step=7)
    return {label: str(day + 31 * (day in later)) for label, day in days.items()} if later else {}


def _afternoons(texts: Texts) -> Texts:
    """10:30, 12:00, 1:30, without am or pm."""
    clocks = {label: m for label, text in texts.items() if (m := CLOCK.search(text)) and not m[5]}
    hours = {label: int(m[1]) for label, m in clocks.items()}
    if len(hours) < len(texts) or max(hours.values()) > 12:
        return {}
    later = _after_the_turn(hours.values(), 12, step=5) or _after_the_turn(hours.values(), 12, 2)
    return {
        x: f"{texts[x][: m.start(1)]}{hours[x] + 12 * (hours[x] in later)}{texts[x][m.end(1) :]}"
        for x, m in clocks.items()
    }


def _halves_of_days(texts: Texts) -> Texts:
    """In Day 2 AM, the 2 is not the hour."""

    def spelled(found: re.Match[str]) -> str:
        before = found.string[: found.end(1)]
        if re.search(rf"(?:{WEEKDAY.pattern}|\d\W*{MONTH}|\bat)\W*$", before):
            return found[0]
        return f"{found[1]}{found[2]} {'09:00' if found[3] == 'a' else '15:00'}"

    return {label: HALF_DAY.sub(spelled, text) for label, text in texts.items()}


def _short_years(texts: Texts) -> Texts:
    """Q4-20, Q1-21."""
    found = {label: m for label, text in texts.items() if (m := SHORT_YEAR.fullmatch(text))}
    years = {int(m[2]) for m in found.values()}
    if len(found) < len(texts) or max(years) - min(years) >= len(years):
        return {}
    return {label: f"{m[1]}20{m[2]}{m[3]}" for label, m in found.items()}


def _thousands(texts: Texts) -> Texts:
    """In Day 1,000, the comma may not be a decimal mark."""
    return {label: re.sub(r"(?<=\d),(?=\d{3}(?!\d))", "", text) for label, text in texts.items()}


MEANINGS = (
    _weeks_of_the_year,
    _days_of_the_month,
    _afternoons,
    _halves_of_days,
    _short_years,
    _thousands,
)


def other_meanings(texts: Texts) -> list[Texts]:
    """The labels spelled out in each other way that they may be meant."""
    return [other for meaning in MEANINGS if (other := meaning(texts)) and other != texts]
