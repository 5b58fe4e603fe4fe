"""Posteriors whose mean and SD are those of a few extreme draws."""

import pandas as pd

from stanmm.diagnostics.check import Check
from stanmm.diagnostics.evidence import Evidence
from stanmm.errors import listing
from stanmm.posterior.summary import heavy_tailed
from stanmm.trial.visits import shown, with_labels


def tails(table: pd.DataFrame) -> list[str]:
    """A warning about the rows of any of these tables whose mean should not be read."""
    heavy = table[heavy_tailed(table)] if len(table) else table
    if heavy.empty:
        return []
    names = (
        f"{row.get('contrast', row.get('arm'))} at {shown(row.get('time', row.get('end')))} "
        f"({row['scale']})"
        for _, row in heavy.iterrows()
    )
    return [
        f"The posterior of {listing(names, 4)} has heavy tails: a few extreme draws decide its "
        "mean and SD. Report the median and the interval, or put tighter priors on the SDs."
    ]


def _of_effects(evidence: Evidence) -> list[str]:
    return tails(with_labels(evidence.trial.visits, evidence.reported))


TAILS = Check(
    "tails of the posterior",
    "each effect's mean is inside its interval, and its SD is less than the interval's width",
    _of_effects,
)
