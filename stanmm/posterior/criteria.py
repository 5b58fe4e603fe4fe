"""D-bar, LPML and DIC3 given each subject's effects, and PSIS-LOO by subject."""

import hashlib

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array, Draws, chunks, total
from stanmm.model.design import Design
from stanmm.posterior import arviz_adapter
from stanmm.posterior.predict import own_effects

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


def conditional_criteria(design: Design, draws: Draws) -> pd.DataFrame:
    """By observation, on the scale of the outcome as recorded: overall, then by part."""
    rows = design.trial.frame
    predictors = design.predictors(rows)
    names = ["overall", *(part.name for part in design.parts if part.name)]
    totals = dict.fromkeys(names, 0.0)
    density, inverse = ({name: _LogMeanExp() for name in names} for _ in range(2))
    values = design.effects.columns.values if design.effects else None
    for chunk in chunks(draws, len(rows)):
        effect = chunk["subject_effect"][:, design.trial.subject] if design.effects else None
        eta = own_effects(design, predictors(chunk), values, effect, chunk.get("path"))
        by_part = {
            part.name: design.residuals.log_density(chunk, part.y - eta[part.name])
            if design.residuals
            else part.log_kernel(eta[part.name], chunk) + part.log_constant(chunk)
            for part in design.parts
        }
        for name in names:
            log_p = total(by_part.values()) if name == "overall" else by_part[name]
            totals[name] += log_p.sum()
            density[name].add(log_p)
            inverse[name].add(-log_p)
    dbar = {name: -2 * summed / density[name].count for name, summed in totals.items()}
    return pd.DataFrame(
        {
            "dbar": dbar,
            "neg_lpml": {name: inverse[name].summed() for name in names},
            "dic3": {name: 2 * dbar[name] + 2 * density[name].summed() for name in names},
        }
    ).rename_axis("part")


def leave_one_subject_out(design: Design, log_likelihood: Array) -> pd.DataFrame:
    """Each subject's elpd and Pareto k, from [draw, subject]."""
    seen = np.flatnonzero(np.diff(design.trial.starts))
    elpd, shapes = [], []
    for first in range(0, len(seen), 200):
        values = np.ascontiguousarray(log_likelihood[:, seen[first : first + 200]].T)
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
