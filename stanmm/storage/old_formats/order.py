"""The order of labels in formats 1 and 2. A saved fit's draws are matched to labels by it."""

import re
from collections.abc import Iterable
from typing import Any


def saved_order(labels: Iterable[str]) -> list[str]:
    """Numbers go by value. Other labels go by the alphabet, with each run of digits as a number."""
    distinct = sorted(set(labels))
    if all(re.fullmatch(r"-?\d+(\.\d+)?", label) for label in distinct):
        return sorted(distinct, key=float)

    def pieces(label: str) -> list[Any]:
        split = re.split(r"([0-9]+)", label.casefold())
        return [int(piece) if place % 2 else piece for place, piece in enumerate(split)]

    return sorted(distinct, key=pieces)
