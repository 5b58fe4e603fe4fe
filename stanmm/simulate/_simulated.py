"""A simulated trial with the values that made it."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(repr=False)
class Simulated:
    """`truth` is keyed by names in a fit's summary, and by "ARM - REFERENCE at TIME" for effects.

    `attendance` suits a membership term, and `details` holds true values that are tables.
    Fits of `visits` are marked as simulated wherever they show.
    """

    visits: pd.DataFrame
    truth: dict[str, float]
    attendance: pd.DataFrame | None = None
    details: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.visits.attrs["simulated"] = True

    def __repr__(self) -> str:
        return f"Simulated trial of {len(self.visits)} rows; true values {self.truth}"
