"""The report's tables, with their headings in words."""

import pandas as pd

from stanmm.posterior.display import html_table

WORDS = {
    "name": "Quantity",
    "contrast": "Comparison",
    "mean": "Estimate",
    "sd": "SD",
    "lower": "95% from",
    "upper": "95% to",
    "p_positive": "Chance above zero",
    "p_above": "Chance above the threshold",
    "p_below": "Chance below the threshold",
    "ess_bulk": "Effective draws",
    "ess_tail": "Effective draws in the tails",
    "r_hat": "R-hat",
    "df": "Degrees of freedom",
    "direct": "Direct estimate",
    "direct_se": "Its standard error",
    "classical": "Classical estimate",
    "classical_se": "Its standard error",
    "quantity": "Kind of gap",
    "start": "From",
    "end": "To",
    "dbar": "D-bar",
    "neg_lpml": "\u2212LPML",
    "dic3": "DIC3",
    "p_d": "pD",
    "dic": "DIC",
    "elpd_loo": "Leave-one-out score",
    "elpd_loo_se": "Its standard error",
    "pareto_k_max": "Largest Pareto k",
    "pareto_k_high": "Subjects with a high k",
}
OURS = ["time", "scale", "median", "threshold", "estimand", "prior", "part", "arm", "cluster"]
OURS += ["subjects", "share", "first_outcome", "last_outcome"]
WORDS |= {name: name.replace("_", " ").capitalize() for name in OURS}
for kind in ("odds", "rate", "geometric"):
    WORDS[f"{kind}_ratio"] = f"{kind.capitalize()}{' mean' * (kind == 'geometric')} ratio"
    WORDS |= {f"{kind}_lower": "Ratio from", f"{kind}_upper": "Ratio to"}


def worded_table(table: pd.DataFrame) -> str:
    """Any other heading is a name of the user's, and stays as it is."""
    window = {"p_below": "Chance below minus the threshold"} if "threshold" in table else {}
    if "df" not in table:
        return html_table(table, WORDS | window)
    # Under Rubin's rules there are no draws.
    table = table.drop(columns=["ess_bulk", "r_hat"], errors="ignore")
    return html_table(table, WORDS | window | {"sd": "Standard error"})
