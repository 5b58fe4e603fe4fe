"""Fixed effects beside their classical estimates, and under other priors."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.direct.clustering import Clustering
from stanmm.errors import InputError
from stanmm.families import FAMILIES
from stanmm.model.design import Design
from stanmm.posterior.summary import interval
from stanmm.terms.columns import estimable, independent_columns, triangle

LEAST_EFFECTIVE_DRAWS = 400


def classical(design: Design) -> pd.DataFrame:
    """A generalised linear model of the fixed effects, with clustered errors.

    Clusters are subjects, or the clinics and groups of the model's terms. Under separation there is
    no finite estimate, and the rows are empty.
    """
    from statsmodels.genmod.generalized_linear_model import GLM

    rows, clustering = {}, Clustering(design)
    for fixed in design.fixed:
        part = fixed.part
        X = fixed.X[part.measured, : len(fixed.base)]
        kept, norms = independent_columns(X), np.linalg.norm(X, axis=0)
        known = estimable(triangle(X))
        groups = design.trial.subject[part.measured]
        if len(set(groups)) < 2 or (arguments := part.classical()) is None:
            continue
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = GLM(exog=X[:, kept] / norms[kept], **arguments).fit(
                cov_type="cluster", cov_kwds={"groups": groups}
            )
        errors = result.bse
        if clustering.links:
            model, influence = result.model, np.zeros((len(design.trial.subjects), len(kept)))
            bread = np.linalg.pinv(-model.hessian(result.params, scale=1))
            np.add.at(influence, groups, model.score_obs(result.params, scale=1) @ bread)
            errors = clustering.error(influence)
        separated = not part.integrable and np.abs(result.predict(which="linear")).max() > 15
        for j, estimate, error in zip(kept, result.params, errors, strict=True):
            if known[j] and not separated and fixed.base[j] not in fixed.unidentified:
                rows[fixed.base[j]] = (estimate / norms[j], error / norms[j])
    return pd.DataFrame.from_dict(rows, orient="index", columns=["classical", "classical_se"])


def coefficient_table(
    draws: Mapping[str, Array], family: str, beside: pd.DataFrame, threshold: float
) -> pd.DataFrame:
    rows = {}
    for name, values in draws.items():
        row = interval(values) | {
            "p_above": np.mean(values > threshold),
            "p_below": np.mean(values < threshold),
        }
        if kind := FAMILIES[family].ratio_of(name):
            with np.errstate(over="ignore"):
                ratios = np.exp([np.median(values), row["lower"], row["upper"]])
            row |= dict(
                zip((f"{kind}_ratio", f"{kind}_lower", f"{kind}_upper"), ratios, strict=True)
            )
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").join(beside).rename_axis("name")


def _under_prior(values: Array, mean: float, sd: float, threshold: float) -> dict[str, object]:
    values = np.sort(values.ravel())
    weight = special.softmax(-0.5 * ((values - mean) / sd) ** 2)
    method = "reweighted draws"
    if 1 / (weight**2).sum() < LEAST_EFFECTIVE_DRAWS:
        precision = 1 / values.var() + 1 / sd**2
        centre = (values.mean() / values.var() + mean / sd**2) / precision
        values = centre + special.ndtri((np.arange(10_000) + 0.5) / 10_000) / np.sqrt(precision)
        weight, method = np.full(len(values), 1 / len(values)), "normal approximation"
    centre = weight @ values
    lower, upper = np.interp([0.025, 0.975], np.cumsum(weight), values)
    return {
        "mean": centre,
        "sd": np.sqrt(weight @ (values - centre) ** 2),
        "lower": lower,
        "upper": upper,
        "p_above": weight @ (values > threshold),
        "method": method,
    }


def sensitivity_table(
    name: str, values: Array, expected: float, threshold: float, beside: pd.DataFrame, given: object
) -> pd.DataFrame:
    """The fit's posterior stands for the likelihood, so its own prior must be vague."""
    if isinstance(given, str) or (
        isinstance(given, dict) and {name, name.split(".", 1)[-1]} & set(given)
    ):
        raise InputError(
            f"{name} has a prior of its own in this fit. Fit it with the default prior to compare "
            "others."
        )
    if not (np.isfinite(expected) and expected):
        raise InputError("expected should be the effect that an enthusiast expects, and not zero.")
    sd = abs(expected) / special.ndtri(0.95)
    rows = {
        "vague": interval(values) | {"p_above": np.mean(values > threshold), "method": "the fit"}
    }
    for label, mean in (("sceptical", 0.0), ("enthusiastic", expected)):
        rows[label] = _under_prior(values, mean, sd, threshold) | {
            "prior_mean": mean,
            "prior_sd": sd,
        }
    if name in beside.index:
        mean, error = beside.loc[name]
        rows["classical"] = {"mean": mean, "sd": error, "method": "clustered errors"}
        rows["classical"] |= {"lower": mean - 1.96 * error, "upper": mean + 1.96 * error}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior")
