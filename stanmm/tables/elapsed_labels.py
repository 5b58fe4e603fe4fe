"""Labels that name a time since the start, in any mixture of units: Day 3, Week 2, 6 months."""

import itertools
import re
from collections.abc import Mapping

from stanmm.tables.calendar_labels import Keys
from stanmm.tables.dates import DAYS_IN
from stanmm.tables.events import UNITS

DAYS = {"min(?:ute)?s?": 1 / 1440, "h|hrs?|hours?": 1 / 24}
DAYS |= {form: DAYS_IN[unit] for unit, form in UNITS.items()}
FOUR_WEEKS = 28.001  # a month in some protocols; Month 1 still follows Week 4
AMOUNT = re.compile(r"((?:(?<![^\W_])-)?\d+(?:\.\d+)?)")
COUNTS_DOWN = {"before", "pre", "prior", "minus"}


def days_in(word: str) -> float | None:
    """The length of the unit that a word names."""
    return next((days for form, days in DAYS.items() if re.fullmatch(form, word)), None)


def _splits_a_run(times: list[tuple[float, float]]) -> bool:
    """Whether a longer unit falls amid even steps of a shorter one, as Month 1 in Weeks 4, 8, 12.

    The months are then as likely to be counted from the last of the weeks.
    """
    for unit in {unit for _, unit in times}:
        amounts = sorted(amount for amount, own in times if own == unit)
        pairs = list(itertools.pairwise(amounts))
        steps = [high - low for low, high in pairs]
        longer = [amount * own for amount, own in times if own > unit]
        for place, (low, high) in enumerate(pairs):
            regular = high - low == 1 or steps[max(place - 1, 0) : place + 2].count(high - low) > 1
            if regular and any(low * unit < days < high * unit for days in longer):
                return True
    return False


def elapsed_readings(texts: Mapping[str, str]) -> list[Keys]:
    """Each way to read the labels as times, if all have one number, a unit and the same words."""
    times, wordings, bare_m = dict[str, tuple[float, float]](), set(), set()
    for label, text in texts.items():
        amounts, words = AMOUNT.findall(text), re.findall(r"[^\W\d_]+", text)
        units = [days for word in words if (days := days_in(word))]
        if len(amounts) != 1 or len(units) != 1:
            return []
        times[label] = (float(amounts[0]), units[0])
        wordings.add(frozenset(word for word in words if not days_in(word)))
        bare_m |= {label} if "m" in words else set()
    if len(wordings) > 1:
        return []
    if wordings.pop() & COUNTS_DOWN or _splits_a_run(list(times.values())):
        return [dict.fromkeys(texts, ())]
    hyphened = [bool(re.search(r"[a-z]-\d", text)) for text in texts.values()]
    if any(hyphened) and not all(hyphened):  # D-7 beside D1: a minus sign, or a hyphen?
        return [dict.fromkeys(texts, ())]
    hours = any(unit < 1 for _, unit in times.values())
    readings: list[Keys] = []
    for month, m_is_minutes in itertools.product((DAYS_IN["months"], FOUR_WEEKS), {False, hours}):
        lengths = {DAYS_IN["months"]: month, DAYS_IN["years"]: 12 * month}
        readings.append(
            {
                label: (amount * (1 / 1440 if m_is_minutes and label in bare_m else days),)
                for label, (amount, unit) in times.items()
                for days in [lengths.get(unit, unit)]
            }
        )
    return readings
