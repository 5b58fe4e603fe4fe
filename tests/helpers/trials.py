"""Shared by tests that simulate a two-arm trial of their own."""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import stanmm as sm
from stanmm.model.design import Design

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


def case(name):
    return sm.Model.from_toml(CASES / "effects" / name / "model.toml")


def data_of(name):
    return pd.read_csv(CASES / "effects" / name / "data.csv")


@functools.cache
def fit_of(name):
    return case(name).fit(**RUN)


def with_settings(fit, **settings):
    """The same draws, as if the model file had had these settings in [effects]."""
    design = Design(fit.model.replace(**settings))
    return sm.Fit(design, fit.draws, fit.statistics, fit.code, fit.stan_data, fit.info)
