"""REDCap's event names, such as month_3_arm_1, as times."""

import re
from collections.abc import Collection

from stanmm.errors import InputError, listing
from stanmm.tables.dates import DAYS_IN
from stanmm.tables.labels import as_toml

ARM = re.compile(r"_arm_\d+[a-z]?$| \(Arm \d+: .*\)$")
UNITS = {"days": "d|days?", "weeks": "w|wks?|weeks?", "months": "m|mos?|months?"}
UNITS["years"] = "y|yrs?|years?"
BEFORE = re.compile(r"enrol|screen|consent|randomi")


def are_events(column: str, texts: Collection[str]) -> bool:
    named = column.casefold() in ("redcap_event_name", "event name")
    worded = [text for text in texts if re.search(r"[^\W\d]{2}", text)]
    return bool(worded) and (named or all(ARM.search(text) for text in worded))


def without_arm(event: str) -> str:
    return ARM.sub("", event)


def shared_by_arms(labels: Collection[str]) -> dict[str, str]:
    """The visit that each label stands for: month_3_arm_1 and month_3_arm_2 are one, month_3."""
    bare = {label: without_arm(label) for label in labels}
    return bare if len(set(bare.values())) < len(bare) else {label: label for label in labels}


def event_times(
    texts: Collection[str], unit: str, column: str, place: str
) -> tuple[dict[str, float], str]:
    """Each event's time, and the unit: their own if they share one, or else `unit`.

    Enrolment is time 0 unless there is a baseline too; then it has no time.
    """
    names = {text: ARM.sub("", text).casefold() for text in texts}
    times, units, unread = dict[str, float](), dict[str, str](), []
    has_baseline = any(re.search(r"baseline|(?<![\d.])0", name) for name in names.values())
    for text, name in names.items():
        numbers, words = re.findall(r"\d+(?:\.\d+)?", name), re.findall(r"[a-z]+", name)
        own = [u for u, form in UNITS.items() if any(re.fullmatch(form, w) for w in words)]
        if re.fullmatch(r"-?\d+(\.\d+)?", text):
            times[text] = float(text)
        elif "baseline" in name and not own:
            times[text] = 0.0
        elif len(numbers) == 1 and len(own) < 2:
            times[text], units[text] = float(numbers[0]), own[0] if own else "visits"
        elif BEFORE.search(name):
            times[text] = float("nan") if has_baseline else 0.0
        else:
            unread.append(text)
    kinds = set(units.values())
    if len(kinds) > 1:
        unread += [text for text in units if units[text] == "visits"]
    if unread:
        raise InputError(
            f"{place}: the event {listing(unread)} names no time. Give each its own in [data], "
            f"as in recode = {as_toml({column: {unread[0]: '12'}})}."
        )
    if len(kinds) < 2:
        return times, next(iter(kinds), unit)
    return times | {t: times[t] * DAYS_IN[own] / DAYS_IN[unit] for t, own in units.items()}, unit
