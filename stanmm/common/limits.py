"""Sizes past which a model is refused before any sampling."""

from stanmm.common.memory import free_memory
from stanmm.errors import InputError

LIMITS = {
    "rows": (2_000_000, "Fit a subset of the subjects, or fewer visits."),
    "megabytes or more in the unpacked file": (400, "Export only the columns in use."),
    "fixed effects": (1_000, "Check that no id or measurement is read as a category."),
    "elements in a term": (50_000, "Merge sessions into modules."),
    "elements in one dense block": (3_000, 'Use prior = "car" on consecutive elements.'),
    "atoms": (200, "Use fewer atoms."),
    "basis columns in a smooth term": (300, "Use fewer knots, or round the times."),
    "visits of one subject under a Brownian path": (1_000, "Average the visits over periods."),
}


def check_size(what: str, size: int) -> None:
    """Refuse a size above its entry in LIMITS."""
    limit, mend = LIMITS[what]
    if size > limit:
        raise InputError(f"There are {size:,} {what}, and the limit is {limit:,}. {mend}")


def check_memory(needed: float, what: str, mend: str) -> None:
    """Refuse work that needs more bytes than this process can still take."""
    free, limit = free_memory()
    if needed > free:
        raise InputError(
            f"{what} would need about {needed / 1e9:,.1f} GB of memory, "
            f"and {free / 1e9:,.1f} GB is free{limit}. {mend}"
        )
