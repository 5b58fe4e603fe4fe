"""Labels that count: one stem with numbers, numerals or letters, as in S9, Part IV or C2D8."""

import re
from collections.abc import Iterable, Mapping

from stanmm.tables.calendar_labels import WEEKDAY, Keys, without_clock

ROMAN = re.compile(r"(?=[ivxl])(xl|l?x{0,3})(ix|iv|v?i{0,3})")
ONES = ["", "i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix"]
TENS = ["", "x", "xx", "xxx", "xl", "l", "lx", "lxx", "lxxx"]
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri", "sat"]  # Sunday may start a week or end it
# What holds what, from the largest: a label may name the two in either order.
NESTING = [
    "y|yr|year",
    "c|b|p|q|cycle|block|phase|part|period|stage|term|level|course|round|wave|unit|mod|module",
    "m|month",
    "w|wk|week",
    "s|v|l|d|sess|session|visit|lesson|class|day",
    "h|hour",
]
SHORTEST_MONTH = 28
TOKEN = re.compile(r"\d+|[^\W\d_]+")
TITLED = re.compile(r"(\D*)(\d+)([^\w(]*|_)(\(?[^\W\d].*|\(.*|(?<= )\d.*[^\W\d].*|)")


def _roman(word: str) -> int | None:
    found = ROMAN.fullmatch(word)
    return 10 * TENS.index(found[1]) + ONES.index(found[2]) if found else None


def _is_run(values: Iterable[float], slack: float = 1.0) -> bool:
    distinct = set(values)
    return max(distinct) - min(distinct) + 1 <= slack * len(distinct)


def _counts(words: list[str], alone: bool) -> list[float] | None:
    """What one place in the labels counts. Letters start at A, unless they stand `alone`."""
    if all(word.isdecimal() for word in words):
        return [float(word) for word in words]
    if all(numerals := [_roman(word) or 0 for word in words]):
        return list(map(float, numerals))
    if all(WEEKDAY.fullmatch(word) and word[:3] in WEEKDAYS for word in words):
        return [float(WEEKDAYS.index(word[:3])) for word in words]
    if all(re.fullmatch("[a-z]?", word) for word in words):
        letters = [float(ord(word or "`") - ord("a")) for word in words]
        from_a = min(letters) <= 0 and _is_run(letters, 1.5)
        return letters if from_a or alone and len(letters) > 2 and _is_run(letters) else None
    return None


def _depth(word: str, values: list[float]) -> int | None:
    """How fine a count is, from the word before it. A calendar year is the coarsest."""
    if all(1900 < value < 2100 for value in values):
        return -1
    return next((i for i, form in enumerate(NESTING) if re.fullmatch(f"(?:{form})s?", word)), None)


def _significance(tokens: list[str], counts: dict[int, list[float]]) -> list[tuple[int, ...]]:
    """The orders in which the places that count may be meant, from the coarsest."""
    places = sorted(counts)
    words = {p: "" if p - 1 in counts or not p else tokens[p - 1] for p in places}
    words |= {p: "day" for p in places if WEEKDAY.fullmatch(tokens[p])}
    depths = {p: depth for p in places if (depth := _depth(words[p], counts[p])) is not None}
    if len(set(depths.values())) == len(places) or -1 in depths.values() and len(places) == 2:
        return [tuple(sorted(places, key=lambda p: depths.get(p, len(NESTING))))]
    if places[-1] - places[0] == len(places) - 1:  # nothing between them, as in 2.1 or S2a
        return [tuple(places)]
    return [(first, *(p for p in places if p != first)) for first in places]


def is_a_count(texts: Iterable[str]) -> bool:
    """Whether pairs of numbers run as a count within a count does: 1.1, 1.2, 2.1."""
    inner: dict[int, list[int]] = {}
    for text in texts:
        found = re.search(r"(\d+)\D+(\d+)\D*$", text) or re.search(r"(\d\d)(\d\d)\D*$", text)
        if not found:
            return False
        inner.setdefault(int(found[1]), []).append(int(found[2]))
    in_turn = [number for block in sorted(inner) for number in sorted(inner[block])]
    runs_on = in_turn == sorted(in_turn) and _is_run(in_turn, 2)
    repeats = len(in_turn) >= 1.5 * max(len(inner), len(set(in_turn))) and _is_run(
        [1, *in_turn], 1.5
    )
    return _is_run(inner, 1.5) and (runs_on or repeats and max(inner) < SHORTEST_MONTH)


def _decimal_readings(texts: Mapping[str, str]) -> list[Keys]:
    """One number amid the same words. 1.10, with its zero, is the tenth of block 1."""
    found = {x: re.fullmatch(r"(\D*?)(-?)(\d+)(?:[.,](\d+))?(\D*)", t) for x, t in texts.items()}
    parts = {label: match for label, match in found.items() if match}
    wordings = {(*TOKEN.findall(m[1]), "", *TOKEN.findall(m[5])) for m in parts.values()}
    if len(parts) < len(texts) or len(wordings) > 1:
        return []
    size = {label: float(f"{m[3]}.{m[4] or 0}") for label, m in parts.items()}
    signs = {label: -1 if m[2] else 1 for label, m in parts.items()}
    joined = any(m[2] and m[1][-1:] not in ("", " ", "(") for m in parts.values())  # as in S-1
    signed: Keys = {label: (signs[label] * size[label],) for label in parts}
    plain: Keys = {label: (size[label],) for label in parts}
    if -1 in signs.values():
        if not joined:
            return [signed]
        if 1 in signs.values():
            return [signed, plain]
    counted: Keys = {label: (int(m[3]), int(m[4] or 0)) for label, m in parts.items()}
    tails = {m[4] for m in parts.values() if m[4]}
    if any(tail.startswith("0") for tail in tails):
        return [plain]
    if any(tail.endswith("0") for tail in tails):
        return [counted]
    return [plain, counted] if {"11", "12"} & tails else [plain]


def _template_readings(texts: Mapping[str, str]) -> list[Keys]:
    """The same words in each label, and one or more places that count."""
    rows, clocks = [], []
    for text in texts.values():
        text, clock = without_clock(text)
        rows.append(TOKEN.findall(text))
        clocks.append(clock)
    if None in clocks and any(clocks):
        return []
    width = max(map(len, rows))
    places = list(zip(*(row + [""] * (len(row) < width) for row in rows), strict=False))
    varying = [place for place, words in enumerate(places) if len(set(words)) > 1]
    counts = {p: c for p in varying if (c := _counts(list(places[p]), len(varying) == 1))}
    if len(places) < width or len(counts) < len(varying):
        return []
    return [
        {x: (*(counts[p][i] for p in order), clocks[i] or 0) for i, x in enumerate(texts)}
        for order in (_significance(max(rows, key=len), counts) if counts else [()])
    ]


def _titled_readings(texts: Mapping[str, str]) -> list[Keys]:
    """A numbered list, such as "Session 2: Sleep". Its numbers run on, and its titles differ."""
    parts = {label: found for label, text in texts.items() if (found := TITLED.fullmatch(text))}
    if len(parts) < len(texts) or len({tuple(TOKEN.findall(m[1])) for m in parts.values()}) > 1:
        return []
    titles = [m[4] for m in parts.values() if m[4]]
    marked = all(m[3].strip() or m[4][:1] in ("", "(") or m[2][0] == "0" for m in parts.values())
    listed = _is_run((int(m[2]) for m in parts.values()), 1.5) and len(set(titles)) == len(titles)
    if not listed or not (marked or len(parts) > 3):
        return []
    return [{label: (int(m[2]),) for label, m in parts.items()}]


def counted_readings(texts: Mapping[str, str]) -> list[Keys]:
    """Each way to read the labels as counts. `texts` has each label in lower case."""
    readers = (_decimal_readings, _template_readings, _titled_readings)
    return next(filter(None, (read(texts) for read in readers)), [])
