"""Ids and categories: their one spelling, and their order."""

import datetime
import json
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


def as_toml(value: Any) -> str:
    """A setting's value as it would be typed in a model file."""
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else as_toml(key) for key in value)
        pairs = (f"{key} = {as_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
        return "{ " + ", ".join(pairs) + " }"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return as_label(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)


def label_among(value: Any, labels: Iterable[str]) -> str:
    """The label that a setting means: as it is written if there is one, such as 1,000."""
    return clean(value) if isinstance(value, str) and clean(value) in labels else as_label(value)


def natural_order(labels: Iterable[str]) -> list[str]:
    """The distinct labels, with 10 after 9 and S10 after S9."""
    distinct = set(labels)
    if all(NUMBER.fullmatch(label) for label in distinct):
        return sorted(distinct, key=lambda label: (float(label), label))

    def key(label: str) -> tuple[list[Any], str]:
        pieces = re.split(r"([0-9]+)", label.casefold())
        return [int(piece) if i % 2 else piece for i, piece in enumerate(pieces)], label

    return sorted(distinct, key=key)
