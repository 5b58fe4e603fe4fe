"""A simulated trial with the values that made it."""

from dataclasses import dataclass, field

import pandas as pd


@dataclass(repr=False)
class Simulated:
    """A simulated trial, with the values that made it.

    Parameters
    ----------
    visits : pandas.DataFrame
        A row for each subject and visit. Fits of it are marked as simulated wherever they show.
    truth : dict
        True values, keyed by rows of a fit's summary, and by "ARM - REFERENCE at TIME" for effects.
    attendance : pandas.DataFrame, optional
        Who attended what, for a membership term.
    details : dict, optional
        True values that are tables.

    Examples
    --------
    >>> sm.simulate.Simulated(visits, truth={"drug - placebo at 8": -3, "sigma": 5})
    """

    visits: pd.DataFrame
    truth: dict[str, float]
    attendance: pd.DataFrame | None = None
    details: dict[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.visits.attrs["simulated"] = True

    def __repr__(self) -> str:
        return f"Simulated trial of {len(self.visits)} rows; true values {self.truth}"
