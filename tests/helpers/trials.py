"""Shared by tests that simulate a two-arm trial of their own."""

from pathlib import Path

import numpy as np
import pandas as pd

import stanmm as sm

CASES = Path(__file__).parents[1] / "cases"
RUN = {"seed": 1, "chains": 2, "cores": 1, "warmup": 200, "draws": 300, "progress": False}
RUN["engine"] = "embedded"
LAYOUT = {"subject": "id", "time": "month", "arm": "arm", "reference": "uc"}


def long(n, times):
    """Odd ids are in the arm tx."""
    ids = np.repeat(np.arange(n), len(times))
    return pd.DataFrame(
        {"id": ids, "month": np.tile(times, n), "arm": np.where(ids % 2, "tx", "uc")}
    )


def model(formula, *terms, **settings):
    return sm.Model(formula, *terms, **LAYOUT | settings)


def fit(formula, data, *terms, run=None, **settings):
    return model(formula, *terms, **settings).fit(data, **RUN | (run or {}))


def effect(fit, time, **keywords):
    return fit.effects([time], **keywords).iloc[0]


def warned(fit, words):
    return any(words in text for text in fit.warnings)


def analysis(name):
    return sm.Model.from_toml(CASES / "analyses" / name / "model.toml")
