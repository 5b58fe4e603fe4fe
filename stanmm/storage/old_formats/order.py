"""The order of labels in formats 1 and 2. A saved fit's draws are matched to labels by it."""

import os
import re
from collections.abc import Collection, Iterable
from typing import Any

ROMAN = re.compile(r"(|.*[ _.-])(?=[IVXL])(XL|L?X{0,3})(IX|IV|V?I{0,3})", re.IGNORECASE)
UNITS = ["", "I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX"]
TENS = ["", "X", "XX", "XXX", "XL", "L", "LX", "LXX", "LXXX"]
DOTTED = re.compile(r"(\d+)(?:\.(\d+))?")


def saved_order(labels: Iterable[str]) -> list[str]:
    """Numbers go by value. Other labels go by the alphabet, with each run of digits as a number."""
    distinct = sorted(set(labels))
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in distinct):
        return sorted(distinct, key=float)

    def pieces(label: str) -> list[Any]:
        split = re.split(r"([0-9]+)", label.casefold())
        return [int(piece) if place % 2 else piece for place, piece in enumerate(split)]

    return sorted(distinct, key=pieces)


def _by_numeral(labels: Collection[str]) -> list[str] | None:
    keys = {}
    for label in labels:
        if not (found := ROMAN.fullmatch(label)):
            return None
        keys[label] = (found[1], TENS.index(found[2].upper()), UNITS.index(found[3].upper()))
    stems = saved_order(key[0] for key in keys.values())
    return sorted(labels, key=lambda label: (stems.index(keys[label][0]), keys[label]))


def told_order(labels: Collection[str]) -> list[str] | None:
    """The order that format 2 read from labels, which an unlabelled matrix followed."""
    natural = saved_order(labels)
    if by_numeral := _by_numeral(natural):
        return by_numeral
    parts = {x: (int(m[1]), int(m[2] or 0)) for x in natural if (m := DOTTED.fullmatch(x))}
    if len(parts) == len(natural):
        counted = sorted(natural, key=parts.__getitem__)
        tails = [label.partition(".")[2] for label in natural]
        if counted == natural or any(tail.startswith("0") for tail in tails):
            return natural
        if any(tail.endswith("0") for tail in tails):  # 1.10 is the tenth of block 1
            return counted
        return None if {"11", "12"} & set(tails) else natural
    stem = len(os.path.commonprefix(natural))
    lettered = all(len(label) <= stem + 1 for label in natural)
    numbered = all(re.search(r"\d", label) for label in natural)
    return natural if lettered or numbered or len(natural) < 3 else None
