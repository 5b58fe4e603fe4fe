"""Criteria for comparing models.

Given each subject's effects: the mean deviance (D-bar), the log pseudo-marginal likelihood (LPML),
the deviance information criterion (DIC; Spiegelhalter et al. 2002) and its variant DIC3 (Celeux et
al. 2006). Leaving out whole subjects: cross-validation by Pareto-smoothed importance sampling
(Vehtari, Gelman and Gabry 2017).
"""

import hashlib
from collections import defaultdict

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array, Draws, chunks, total
from stanmm.model.design import Design
from stanmm.posterior import arviz_adapter
from stanmm.posterior.predict import own_effects
from stanmm.terms.censored_values import CensoredValues

CRITERIA = ["dbar", "neg_lpml", "dic3", "elpd_loo", "elpd_loo_se"]
RELIABLE_K = 0.7


class _LogMeanExp:
    """log(mean(exp(x))) down the columns of chunks."""

    def __init__(self) -> None:
        self.total, self.count = np.array(-np.inf), 0

    def add(self, chunk: Array) -> None:
        top = chunk.max(axis=0)
        self.total = np.logaddexp(self.total, top + np.log(np.exp(chunk - top).sum(axis=0)))
        self.count += len(chunk)

    def summed(self) -> float:
        return float((self.total - np.log(self.count)).sum())


def _under_censoring(design: Design, censored: CensoredValues, eta: Draws, draws: Draws) -> Array:
    """A censored row has the probability of passing its limit, given the earlier true values."""
    part, beyond = censored.part, censored.beyond(draws)
    residual = part.y + beyond - eta[part.name]
    if design.residuals:
        unit, log_sd = design.residuals.whitened(draws, residual)
    else:
        log_sd = np.log(part.residual_sd(draws))[:, None]
        unit = residual / np.exp(log_sd)
    exact = -(unit**2 + np.log(2 * np.pi)) / 2 - log_sd + part.log_constant(draws)
    passed = special.log_ndtr(censored.side * (beyond / np.exp(log_sd) - unit))
    return np.where(censored.side, passed, exact)


def _log_densities(design: Design, eta: Draws, draws: Draws) -> Draws:
    """[draw, row]: overall, then by part where the density is a product of theirs."""
    if design.censored:
        return {"overall": _under_censoring(design, design.censored, eta, draws)}
    by_part = {
        part.name: design.residuals.log_density(draws, part.y - eta[part.name])
        if design.residuals
        else part.log_kernel(eta[part.name], draws) + part.log_constant(draws)
        for part in design.parts
    }
    overall = total(by_part.values()) + design.family.log_coupling(eta, draws)
    return {"overall": overall} | {
        n: v for n, v in by_part.items() if n and design.family.separable
    }


def _at_means(design: Design, draws: Draws) -> Draws:
    """The posterior means of what the density needs beside the predictor, as one draw."""
    names = [scale.sd for part in design.parts for scale in part.scales]
    names += design.residuals.outputs() if design.residuals else []
    names += design.censored.outputs() if design.censored else []
    means = {name: draws[name].mean(axis=0, keepdims=True) for name in names}
    if design.residuals and "residual_corr" in means:
        matrix = design.residuals.correlation(draws).mean(axis=0, keepdims=True)
        means["residual_corr"] = np.linalg.cholesky(matrix)
    return means


def conditional_criteria(design: Design, draws: Draws) -> pd.DataFrame:
    """By observation, on the scale of the outcome as recorded: overall, then by part."""
    rows, count = design.trial.frame, len(draws["log_likelihood"])
    predictors = design.predictors(rows)
    dbar: dict[str, float] = defaultdict(float)
    density, inverse = (defaultdict[str, _LogMeanExp](_LogMeanExp) for _ in range(2))
    mean_eta = {part.name: np.zeros((1, len(rows))) for part in design.parts}
    values = design.effects.columns.values if design.effects else None
    for chunk in chunks(draws, len(rows)):
        effect = chunk["subject_effect"][:, design.trial.subject] if design.effects else None
        eta = own_effects(design, predictors(chunk), values, effect, chunk.get("path"))
        for name, predictor in eta.items():
            mean_eta[name] += predictor.sum(axis=0) / count
        for name, log_p in _log_densities(design, eta, chunk).items():
            dbar[name] -= 2 * log_p.sum() / count
            density[name].add(log_p)
            inverse[name].add(-log_p)
    plugged = _log_densities(design, mean_eta, _at_means(design, draws))
    p_d = {name: dbar[name] + 2 * log_p.sum() for name, log_p in plugged.items()}
    return pd.DataFrame(
        {
            "dbar": dbar,
            "neg_lpml": {name: inverse[name].summed() for name in dbar},
            "dic3": {name: 2 * dbar[name] + 2 * density[name].summed() for name in dbar},
            "p_d": p_d,
            "dic": {name: dbar[name] + p_d[name] for name in dbar},
        }
    ).rename_axis("part")


def leave_one_subject_out(design: Design, log_likelihood: Array) -> pd.DataFrame:
    """Each subject's elpd and Pareto k, from [draw, subject]."""
    seen = np.flatnonzero(np.diff(design.trial.starts))
    elpd, shapes = [], []
    for first in range(0, len(seen), 200):
        values = np.ascontiguousarray(log_likelihood[:, seen[first : first + 200]].T, float)
        log_weights, k = arviz_adapter.loo_weights(values)
        elpd.append(special.logsumexp(log_weights + values, axis=1))
        shapes.append(k)
    return pd.DataFrame(
        {"elpd_loo": np.concatenate(elpd), "pareto_k": np.concatenate(shapes)},
        index=pd.Index([design.trial.subjects[i] for i in seen], name="subject"),
    )


def fingerprint(design: Design) -> int:
    """A hash of who had which outcomes. Those of several studies add up to that of them all."""
    rows = design.trial.frame[["_id", "_y", "_trials"]].assign(kind=design.family.support)
    texts = (f"{i}|{y:.12g}|{n:g}|{kind}".encode() for i, y, n, kind in rows.to_numpy())
    return sum(int.from_bytes(hashlib.sha256(text).digest()[:8]) for text in texts)
