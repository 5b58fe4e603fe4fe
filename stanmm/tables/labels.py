"""Ids and categories: their one spelling, and their order."""

import datetime
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

WHOLE = re.compile(r"(-?\d+)[.,]0+")
NUMBER = re.compile(r"-?\d+(\.\d+)?")
INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f"))


def clean(text: str) -> str:
    """Text without stray spaces, and with one way of writing each accent."""
    return " ".join(unicodedata.normalize("NFC", text).translate(INVISIBLE).split())


def as_label(cell: Any) -> str:
    """A cell as an id: 007 keeps its zeros, while 7 and 7.0 are the same."""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(sep=" ").removesuffix(" 00:00:00")
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = clean(str(cell))
    whole = WHOLE.fullmatch(text)
    return whole[1] if whole else text


def natural_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels, with 10 after 9 and S10 after S9."""
    distinct = set(labels)
    if all(NUMBER.fullmatch(label) for label in distinct):
        return sorted(distinct, key=lambda label: (float(label), label))

    def key(label: str) -> tuple[list[Any], str]:
        pieces = re.split(r"([0-9]+)", label.casefold())
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label

    return sorted(distinct, key=key)
