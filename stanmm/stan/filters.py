"""How Python's values are written in Stan."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.priors.distribution import Distribution

LONGEST_COMMENT, KEPT = 56, 26


def number(value: Any, digits: int = 6) -> str:
    """A number, or a vector where several differ."""
    texts = [f"{v:.{digits}g}" for v in np.ravel(value)]
    texts = [
        f"{text}.0" if text.lstrip("-").isdigit() and len(text) > 9 else text for text in texts
    ]
    return texts[0] if len(set(texts)) == 1 else f"[{', '.join(texts)}]'"


def row(values: Array) -> str:
    return f"[{', '.join(map(number, values))}]"


def distribution(prior: Distribution) -> str:
    return f"{prior.name}({', '.join(map(number, prior.values))})"


def combination(weights: Array, vector: str) -> str:
    """A weighted sum of a vector's entries."""
    terms = (
        ("" if abs(weight - 1) < 1e-9 else f"{number(weight, 12)} * ") + f"{vector}[{j + 1}]"
        for j, weight in enumerate(weights)
        if abs(weight) > 1e-12
    )
    return " + ".join(terms).replace("+ -", "- ")


def comment(text: str) -> str:
    """A user's text with nothing that could end a comment, or start anything else.

    Letters outside ASCII are written as their codes.
    """
    safe = re.sub(r"[^\w .,:()\[\]*+<>=/-]|(?<=[*/])/|/(?=[*/])", "?", text)
    safe = safe.encode("ascii", "backslashreplace").decode()
    return safe if len(safe) <= LONGEST_COMMENT else f"{safe[:KEPT]}...{safe[-KEPT:]}"


def statement(density: str) -> str:
    """A log density as a sampling statement, where it has that form."""
    if found := re.fullmatch(r"(\w+)_lp[dm]f\((.*?) \| (.*)\)", density, re.DOTALL):
        return f"{found[2]} ~ {found[1]}({found[3]});"
    return f"target += {density};"


FILTERS: dict[str, Callable[..., str]] = {
    "number": number,
    "row": row,
    "distribution": distribution,
    "combination": combination,
    "comment": comment,
    "statement": statement,
}
