"""The order in which visits or elements took place, as far as their labels settle it.

Labels are read in every way that fits them: as dates, as times since the start, or as counts.
They settle an order only if all those readings agree on it. The alphabet is not a reading.
"""

import re
from collections.abc import Collection, Mapping

from stanmm.tables.calendar_labels import WITHOUT_A_YEAR, Keys, date_readings
from stanmm.tables.counted_labels import counted_readings, is_a_count
from stanmm.tables.double_meanings import other_meanings
from stanmm.tables.elapsed_labels import AMOUNT, days_in, elapsed_readings
from stanmm.tables.events import BEFORE
from stanmm.tables.table import Table

CARDINALS = (
    "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen "
    "sixteen seventeen eighteen nineteen twenty"
)
ORDINALS = (
    "first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth "
    "fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth"
)
SPELLED = {w: str(n) for words in (CARDINALS, ORDINALS) for n, w in enumerate(words.split(), 1)}
LONGEST_LABEL = 200
UNORDERED = "That list is unordered: arrange it from first to last before you use it."


def _plain(label: str) -> str:
    """In lower case, with 2 for "two", "second" and "2nd", and one kind of dash.

    A dot is no decimal mark in a month with its year, such as 11.2020.
    """
    text = re.sub(r"[\u2010-\u2015\u2212]", "-", label.casefold())
    text = re.sub(r"(?<=\d)(st|nd|rd|th)(?![a-z])", "", text)
    text = re.sub(r"(?<![\d.])(0?[1-9]|1[0-2])\.(20\d\d)(?![\d.])", r"\1/\2", text)
    return text if re.search(r"\d", text) else re.sub(r"[a-z]+", _in_digits, text)


def _in_digits(word: re.Match[str]) -> str:
    return SPELLED.get(word[0], word[0])


def _readings(texts: Mapping[str, str], date_order: str | None) -> list[Keys]:
    counted = counted_readings(texts)
    if dated := date_readings(texts, date_order):
        serial = {int(m[1]) for t in texts.values() if (m := re.fullmatch(r"\D*(\d{6})\D*", t))}
        could_be_ids = any(number + 1 in serial for number in serial) and not date_order
        return dated + counted if could_be_ids and not date_readings(texts, "ymd") else dated
    if elapsed := elapsed_readings(texts):
        return elapsed
    words = re.findall(r"[a-z]{3,}", next(iter(texts.values())))
    if is_a_count(texts.values()) or any(map(days_in, words)):
        return counted
    dated = date_readings(texts, date_order, WITHOUT_A_YEAR)
    as_dates_are = all(re.search(r"\d/\d|\d\.\d+\.$", text) for text in texts.values())
    return dated if dated and (as_dates_are or date_order) else dated + counted


def _with_a_start(texts: Mapping[str, str], date_order: str | None) -> list[str] | None:
    """One label such as Baseline, which is time 0, among labels that have a number each."""
    starts = [label for label, text in texts.items() if not re.search(r"\d", text)]
    if len(starts) != 1:
        return None
    start, text = starts[0], texts[starts[0]]
    if not ("baseline" in text or BEFORE.search(text)) or re.search(r"post|after", text):
        return None
    rest = sequence_of([label for label in texts if label != start], date_order)
    amounts = [AMOUNT.findall(texts[label]) for label in rest or ()]
    if not rest or any(len(own) != 1 or not float(own[0]) for own in amounts):
        return None
    earlier = sum(float(own[0]) < 0 for own in amounts)
    return None if earlier and "baseline" not in text else [*rest[:earlier], start, *rest[earlier:]]


def sequence_of(labels: Collection[str], date_order: str | None = None) -> list[str] | None:
    """The distinct labels in order, or None where they do not settle one."""
    texts = {label: _plain(label) for label in labels}
    if len(texts) < 2:
        return list(texts)
    if max(map(len, texts)) > LONGEST_LABEL:
        return None
    if not (readings := _readings(texts, date_order)):
        return _with_a_start(texts, date_order)
    for other in other_meanings({label: label.casefold() for label in texts}):
        readings += _readings({label: _plain(text) for label, text in other.items()}, date_order)
    orders = {tuple(sorted(keys, key=keys.__getitem__)) for keys in readings}
    tied = any(len(set(keys.values())) < len(texts) for keys in readings)
    return None if tied or len(orders) > 1 else list(orders.pop())


def stated_order(table: Table, name: str) -> list[str]:
    """The order that `categories` or the file gives a column, unless the file's is the alphabet's.

    R's factor() and Stata's encode sort by the alphabet unless they are told otherwise.
    """
    order = table.declared_order(name)
    if isinstance(table.reading.categories_of(name), list):
        return order
    letters = [re.sub(r"[\W_]", "", label.casefold()) for label in order]
    return [] if sorted(order) == order or sorted(letters) == letters else order
