"""Numbers as a paper prints them."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.model.options import MOST_DIGITS
from stanmm.posterior.display import number
from stanmm.posterior.summary import heavy_tailed


def decimals_for(spread: Any) -> int:
    """Enough decimals to show two digits of a typical standard deviation or error."""
    sizes = np.asarray(spread, dtype=float).ravel()
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return max(0, 1 - int(np.floor(np.log10(np.median(sizes))))) if len(sizes) else 2


def decimals_of(table: pd.DataFrame) -> int:
    """For a table of intervals, whose widths heavy tails disturb less than they do its SDs."""
    return decimals_for((table["upper"] - table["lower"]) / 3.92)


def fixed(value: float, decimals: int, signed_zero: bool = False) -> str:
    """An interval's end keeps its sign at zero, which shows whether the interval holds zero."""
    if decimals > MOST_DIGITS or not abs(value) < 1e9:
        return number(value)
    return f"{value:{'' if signed_zero else 'z'}.{decimals}f}"


def with_interval(centre: float, lower: float, upper: float, decimals: int) -> str:
    ends = ", ".join(fixed(end, decimals, signed_zero=True) for end in (lower, upper))
    return f"{fixed(centre, decimals)} ({ends})"


def estimates(table: pd.DataFrame, decimals: int | None = None) -> list[str]:
    """Each row as "estimate (interval)", by default with the decimals that suit that row."""
    heavy = heavy_tailed(table) if "median" in table else pd.Series(False, table.index)
    centres = table["mean"].mask(heavy, table.get("median"))
    return [
        with_interval(
            c, low, high, decimals_for((high - low) / 3.92) if decimals is None else decimals
        )
        + "*" * is_heavy
        for c, low, high, is_heavy in zip(
            centres, table["lower"], table["upper"], heavy, strict=True
        )
    ]


def share(count: int, total: int) -> str:
    """A count with its percentage, which is 0% or 100% only if it is exactly so."""
    percent = 100 * count / max(total, 1)
    near = "<1" if 0 < percent < 1 else ">99" if 99 < percent < 100 else f"{percent:.0f}"
    return f"{count:,} ({near}%)"


def in_prose(items: Any) -> str:
    """As in "a, b and c"."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
