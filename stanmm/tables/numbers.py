"""Numbers as people type them: either decimal mark, thousands separators, missing codes."""

import re
from collections.abc import Iterable

import pandas as pd

MISSING_LABEL = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"})
MISSING_NUMBER = MISSING_LABEL | {"-", "--", "\u2013", "\u2014", "?", "none", "missing", "n.a."}
UNIT = re.compile(r"^[$\u00a3\u20ac\u00a5] ?| ?[%$\u00a3\u20ac]$")
TRUTH = {"true": 1.0, "false": 0.0}


def _pattern(decimal: str) -> re.Pattern[str]:
    thousands = "." if decimal == "," else ","
    grouped = rf"[1-9][0-9]{{0,2}}(?:[{thousands} '\u2019][0-9]{{3}})+"
    body = rf"(?:(?:{grouped}|[0-9]+)(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)"
    return re.compile(rf"[-+]?(?:{body}(?:e[-+]?[0-9]+)?|inf|infinity)", re.IGNORECASE)


PATTERNS = {mark: _pattern(mark) for mark in ".,"}


def parse_number(text: str, decimal: str) -> float | None:
    """The value under one decimal mark, or None where the text is no such number."""
    if text.casefold() in TRUTH:
        return TRUTH[text.casefold()]
    text = text.replace("\u2212", "-")
    if not PATTERNS[decimal].fullmatch(text):
        return None
    digits = re.sub(r"[ '\u2019]", "", text).replace("." if decimal == "," else ",", "")
    return float(digits.replace(",", "."))


def is_number(text: str) -> bool:
    return any(parse_number(text, mark) is not None for mark in ".,")


def without_unit(texts: pd.Series) -> tuple[pd.Series, str]:
    """Numbers without the percent or currency sign that all but the zeros carry, and the sign."""
    distinct = texts.dropna().unique()
    signs = {found[0].strip() if (found := UNIT.search(t)) else "" for t in distinct if t != "0"}
    if len(signs) != 1 or signs == {""}:
        return texts, ""
    bare = {text: UNIT.sub("", text) for text in distinct}
    if not all(map(is_number, bare.values())):
        return texts, ""
    return texts.map(bare).astype(object), signs.pop()


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with."""
    shown = set()
    for text in texts:
        if "." in text or "," in text:
            fitting = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(fitting) == 1:
                shown.add(fitting[0])
    return shown
