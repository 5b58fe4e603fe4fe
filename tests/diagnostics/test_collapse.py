"""A residual SD that would collapse stops the fit, and a small one that is sound does not."""

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.common.files import shipped
from stanmm.diagnostics.collapse import refuse_collapse
from stanmm.engines import Embedded
from stanmm.inference.fitting import fit_design
from stanmm.model.design import Design

WEEKS, SUBJECTS = [0, 2, 4, 8], 40
UNSTRUCTURED, INTERCEPTS = sm.Residual("unstructured"), sm.SubjectEffects()
SHORT = {"engine": "embedded", "chains": 3, "cores": 1, "draws": 200}


def simulated(change=lambda y, d: None, seed=0):
    """A trial with dropout. `change` edits the outcomes, [subject, visit], given `d` by subject."""
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({"id": range(SUBJECTS), "base": rng.normal(25, 5, SUBJECTS)})
    d["arm"], d["clinic"] = np.where(d["id"] % 2, "drug", "placebo"), d["id"] % 5
    y = d["base"].to_numpy()[:, None] + rng.normal(0, 3, (SUBJECTS, 4)).cumsum(axis=1)
    change(y, d)
    y[:6, 3] = y[:3, 2] = y[10:13, 1] = np.nan
    rows = d.loc[d.index.repeat(4)].assign(week=WEEKS * SUBJECTS, y=y.ravel())
    return rows.reset_index(drop=True)


def design(change, *terms, **settings):
    formula = "y ~ base + arm * C(week)"
    model = sm.Model(formula, *terms, subject="id", time="week", arm="arm", **settings)
    return Design(model.loaded(simulated(change)))


def setting(where, values):
    return lambda y, d: y.__setitem__(where, values(y, d))


def noise(sd):
    return np.random.default_rng(1).normal(0, sd, (SUBJECTS, 4))


ALL, DRUG = np.s_[:], np.s_[1::2]
BASELINE_TWICE = setting(np.s_[:, 0], lambda y, d: d["base"])
CARRIED_FORWARD = setting(np.s_[:, 3], lambda y, d: y[:, 2])
FLAT = setting(ALL, lambda y, d: y[:, :1] + np.arange(4))
COLLAPSING = {
    "carried forward in one arm": (
        setting(np.s_[1::2, 3], lambda y, d: y[1::2, 2]),
        [sm.Residual("unstructured", correlation_by=["arm"])],
        "in arm .* have no variance of their own",
    ),
    "baseline twice": (BASELINE_TWICE, [UNSTRUCTURED], r"SD at visit 0 .* predictors \(base\)"),
    "rounded": (
        setting(np.s_[:, 0], lambda y, d: (2 * d["base"] + 1).round(2)),
        [sm.Residual(sd_by=["visit"])],
        r"SD at visit 0 .* predictors \(base\)",
    ),
    "one cell": (
        setting(np.s_[1::2, 3], lambda y, d: 0),
        [sm.Residual(sd_by=["arm", "visit"])],
        "SD in arm 'drug' at visit 8 .* same value .* share their SDs",
    ),
    "one arm": (
        setting(DRUG, lambda y, d: y[DRUG, :1]),
        [INTERCEPTS, sm.Residual(sd_by=["arm"])],
        "SD in arm 'drug' collapses .* subject's other outcomes",
    ),
    "flat": (FLAT, [INTERCEPTS], "SD collapses .* subject's other outcomes"),
    "flat, in clusters": (FLAT, [sm.SubjectEffects("1 + week", "dp")], "other outcomes"),
    "flat, with a path": (FLAT, [INTERCEPTS, sm.Brownian()], "other outcomes"),
    "flat, AR(1)": (FLAT, [sm.Residual("ar1")], "at visit 2 .* outcome at visit 0"),
    "lines": (
        setting(ALL, lambda y, d: y[:, :1] + y[:, 1:2] * WEEKS),
        [sm.SubjectEffects("1 + week")],
        "other outcomes",
    ),
    "clinics": (
        setting(ALL, lambda y, d: y[d["clinic"], :1]),
        [sm.Session("clinic")],
        "effects of elements",
    ),
    "path": (BASELINE_TWICE, [sm.Brownian()], r"first visit, .* predictors \(base\).* keep"),
    "carried forward": (CARRIED_FORWARD, [UNSTRUCTURED], "at visit 8 .* outcome at visit 4,"),
    "carried, with intercepts": (
        CARRIED_FORWARD,
        [INTERCEPTS, sm.Residual(sd_by=["visit"])],
        "at visit 8 .* outcome at visit 4,",
    ),
    "total": (
        setting(np.s_[:, 3], lambda y, d: y[:, 0] + y[:, 2]),
        [UNSTRUCTURED],
        "at visit 8 .* outcome at visit 0, 4,",
    ),
}
SOUND = {
    "ordinary": (lambda y, d: None, [UNSTRUCTURED]),
    "precise": (setting(ALL, lambda y, d: y[:, :1] + noise(1e-4)), [INTERCEPTS]),
    "precise, unstructured": (setting(ALL, lambda y, d: y[:, :1] + noise(1e-4)), [UNSTRUCTURED]),
    "far from zero": (setting(ALL, lambda y, d: y + 1e8), [INTERCEPTS]),
    "SDs far apart": (setting(ALL, lambda y, d: y * [1e5, 1e3, 10, 1]), [UNSTRUCTURED]),
    "a path without noise": (lambda y, d: None, [INTERCEPTS, sm.Brownian()]),
    "one SD for all visits": (BASELINE_TWICE, [INTERCEPTS]),
    "one AR(1) correlation": (CARRIED_FORWARD, [sm.Residual("ar1")]),
    "an effect for each visit": (lambda y, d: None, [sm.SubjectEffects("C(week)")]),
}


@pytest.mark.parametrize("case", COLLAPSING)
def test_an_exact_fit_is_refused_before_stan_starts(case, monkeypatch):
    change, terms, words = COLLAPSING[case]
    monkeypatch.delattr(Embedded, "sample")
    with pytest.raises(sm.InputError, match=words):
        fit_design(design(change, *terms, **SHORT))


@pytest.mark.parametrize("case", SOUND)
def test_a_small_residual_is_not_a_collapse(case):
    change, terms = SOUND[case]
    assert refuse_collapse(design(change, *terms)) is None


def test_a_gamma_prior_on_the_precision_keeps_the_sd_off_zero():
    assert refuse_collapse(design(FLAT, INTERCEPTS, residual_precision="gamma(1, 1)")) is None


def test_check_refuses_it_too():
    with pytest.raises(sm.InputError, match="outcome at visit 4"):
        design(CARRIED_FORWARD, UNSTRUCTURED).model.check()


def test_the_example_with_a_small_sigma_passes():
    model = sm.Model.from_toml(shipped("data") / "acupuncture" / "normal.toml")
    assert refuse_collapse(Design(model.loaded())) is None


@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")
def test_clusters_that_take_a_value_each_stop_the_sampling():
    """No linear fit is exact here. The Gibbs sampler finds the collapse from any start."""
    rows = pd.DataFrame({"id": range(60), "arm": ["a", "b"] * 30, "y": [1, 2, 3] * 20})
    model = sm.Model("y ~ arm", sm.SubjectEffects("1", "dp"), subject="id", arm="arm")
    with pytest.raises(sm.InputError, match="only 3 distinct values.*ordinal"):
        model.fit(rows, progress=False, **SHORT)
