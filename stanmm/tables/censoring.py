"""Censored cells, such as <20 or BLQ, which say only that a value lies beyond a limit."""

import re

import pandas as pd

from stanmm.errors import listing
from stanmm.tables.cells import Cells
from stanmm.tables.labels import as_toml

NUMBER = r"[-+\u2212]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?"
# A number with any unit, or a lower or upper limit of quantification or of detection.
_LIMIT = (
    rf"(?:{NUMBER}(?: ?[^\d\s]\S*)?|(?:the )?(?:[lu]?l?o[qd]|[a-z]?[qd]l|.*(?:limit|detect).*))"
)
SIDES = {
    "below": re.compile(
        rf"(?:<=?|=<|\u2264|below|under|less than) ?{_LIMIT}|b(?:l?lo?[qd]|[qd]l)|llo[qd]|lo[qd]"
        r"|undetect(?:able|ed)|no[nt][ -]?detect(?:able|ed)?",
        re.IGNORECASE,
    ),
    "above": re.compile(
        rf"(?:>=?|=>|\u2265|above|over|(?:more|greater) than) ?{_LIMIT}|a(?:u?lo?q|ql)|uloq|tntc"
        rf"|{NUMBER} ?\+",
        re.IGNORECASE,
    ),
}
ADVICE = (
    "If this is a gaussian or lognormal outcome, set censored = true in [model], which gives the "
    "Tobit analysis{unless}. Otherwise put a number in their place, as in recode = {recode} in "
    "[data], and fit again with another number to see how much the choice matters."
)


def sides_of(cells: pd.Series) -> pd.Series:
    """For each censored cell, "below" or "above". Other cells are left out."""
    side_of = {
        text: side
        for text in cells.dropna().unique()
        for side, pattern in SIDES.items()
        if isinstance(text, str) and pattern.fullmatch(text)
    }
    return cells.map(side_of).dropna()


def _advice(name: str, cell: str, side: str, unless: str = "") -> str:
    """The example puts half of a lower limit in the cell's place, or an upper limit itself."""
    limit = re.fullmatch(r"\D*?(\d+(?:\.\d+)?)\D*", cell)
    number = f"{float(limit[1]) / (2 if side == 'below' else 1):g}" if limit else "NUMBER"
    return ADVICE.format(unless=unless, recode=as_toml({name: {cell: number}}))


def refusal(table: Cells, name: str, cells: pd.Series) -> str:
    """Why these censored cells cannot be read as numbers, and what can be done."""
    sides = sides_of(cells)
    return (
        f"{table.place(name, cells.index)}: the cells {listing(map(repr, cells.unique()))} are "
        f"censored values, known only to lie {' or '.join(sides.unique())} a limit. Leaving them "
        f"out would bias the results. {_advice(name, cells.iloc[0], sides.iloc[0])}"
    )


def warn_if_read_as_missing(table: Cells, name: str, blanked: pd.Series) -> None:
    """Warn of censored cells among those that the setting `missing` has emptied."""
    sides = sides_of(blanked)
    if sides.empty:
        return
    bias = {
        "below": "leaving out the lowest values biases each mean upwards",
        "above": "leaving out the highest values biases each mean downwards",
    }
    consequence = (
        "are read as missing, but they are censored, not missing at random. In an outcome, "
        f"{' and '.join(bias[side] for side in sides.unique())}, most in the arm that has more of "
        "them, so the treatment effect is usually biased towards zero."
    )
    cells = blanked[sides.index]
    table.warn(
        f"{table.place(name, cells.index)}: the cells {listing(map(repr, cells.unique()))} "
        f"{consequence} "
        + _advice(name, cells.iloc[0], sides.iloc[0], ", and take them out of missing"),
        f"{len(cells)} cells of column {name!r} {consequence}",
    )
