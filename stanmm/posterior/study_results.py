"""Performance measures of a simulation study, with their Monte Carlo errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.posterior import display

KEYS = ["scenario", "model", "name"]


def _measures(rows: pd.DataFrame) -> pd.Series:
    error = rows["mean"] - rows["truth"]
    values = {
        "estimate": rows["mean"],
        "bias": error,
        "posterior_sd": rows["sd"],
        "coverage": (rows["lower"] <= rows["truth"]) & (rows["truth"] <= rows["upper"]),
        "power": (rows["lower"] > 0) | (rows["upper"] < 0),
        "dbar": rows["dbar"],
    }
    measures = {
        "replicates": len(rows),
        "warned": rows["warned"].sum(),
        "disagreed": rows["disagreed"].sum() if "disagreed" in rows else 0,
        "truth": rows["truth"].mean(),
    }
    for name, column in values.items():
        measures |= {name: column.mean(), f"{name}_mcse": column.astype(float).sem()}
    return pd.Series(measures | {"empirical_sd": error.std(), "rmse": np.sqrt((error**2).mean())})


@dataclass(repr=False)
class StudyResults:
    """`estimates` has a row for each fit and true value; `failures` one for each failed fit."""

    estimates: pd.DataFrame
    failures: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """Bias, coverage of 95% intervals, and power: how often the interval excludes zero.

        `warned` counts the fits that had a warning; they stay in the averages. `disagreed` counts
        those whose effects were far from the direct estimates, and `failed` those with no result.
        """
        if self.estimates.empty:
            return pd.DataFrame(columns=KEYS)
        groups = self.estimates.groupby(KEYS, sort=False)
        table = pd.DataFrame(
            [dict(zip(KEYS, key, strict=True)) | _measures(rows).to_dict() for key, rows in groups]
        )
        failed = self.failures.groupby(KEYS[:2]).size()
        table["failed"] = [
            failed.get(pair, 0) for pair in zip(table["scenario"], table["model"], strict=True)
        ]
        return table.astype({"replicates": int, "warned": int, "disagreed": int})

    def _shown(self) -> tuple[list[str], dict[str, pd.DataFrame], list[str]]:
        wanted = [
            *KEYS,
            "replicates",
            "bias",
            "bias_mcse",
            "coverage",
            "coverage_mcse",
            "power",
            "power_mcse",
        ]
        tables = {"Performance": self.table().filter(wanted), "Failed fits": self.failures}
        return ["A study on simulated data"], tables, []

    def __repr__(self) -> str:
        return display.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())
