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
    """What `simulation_study` returns.

    Attributes
    ----------
    estimates : pandas.DataFrame
        A row for each fit and true value, with the posterior mean, SD and 95% interval.
    failures : pandas.DataFrame
        A row for each fit that failed, with its error.

    Examples
    --------
    >>> results.table()
    >>> results.estimates.query("warned")
    """

    estimates: pd.DataFrame
    failures: pd.DataFrame

    def table(self) -> pd.DataFrame:
        """How each model performed in each scenario.

        The measures are those of Morris, White and Crowther (2019).

        Returns
        -------
        pandas.DataFrame
            A row for each scenario, model and true value. It has the bias, the coverage of the 95%
            intervals and the power (how often they exclude zero), each with its Monte Carlo
            standard error, `_mcse`. `warned` counts the fits that had a warning, which stay in the
            averages. `disagreed` counts those whose effects were far from the direct estimates, and
            `failed` those with no result.

        Examples
        --------
        >>> results.table()[["scenario", "model", "bias", "coverage"]]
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
