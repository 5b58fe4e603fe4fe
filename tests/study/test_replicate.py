"""Which estimate a true value is set beside, and when a stored result still holds."""

import pandas as pd
import pytest
from trials import CASES

import stanmm as sm
from stanmm.study import runner
from stanmm.study.replicate import _is_misspelt

DATA = pd.read_csv(CASES / "effects" / "new_site" / "data.csv").query("week == 8")
LAYOUT = {"subject": "id", "time": "week", "arm": "arm", "reference": "placebo"}
LINE, EFFECT = sm.Model("y ~ arm", **LAYOUT), "drug - placebo at 8"


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    """Starting workers takes longer than these fits."""
    monkeypatch.setattr(
        runner,
        "on_processes",
        lambda jobs, workers: ((i, job(), None) for i, job in enumerate(jobs)),
    )


def study(data, truth, model=LINE, **settings):
    scenarios = {"s": lambda seed: sm.simulate.Simulated(data.copy(), truth)}
    run = {"chains": 1, "warmup": 100, "draws": 200, "engine": "embedded", "progress": False}
    return sm.simulation_study(scenarios, {"m": model}, 1, **run, **settings).estimates


def test_an_effect_without_a_scale_is_on_the_main_one():
    graded = DATA.assign(grade=pd.qcut(DATA["y"], 4, labels=False))
    model = sm.Model("grade ~ arm", family="ordinal", **LAYOUT)
    bare, named = study(graded, {EFFECT: 0, f"{EFFECT} (mean)": 0}, model).itertuples()
    raw = -graded.groupby("arm")["grade"].mean().diff().iloc[1]
    assert bare.mean == named.mean == pytest.approx(raw, abs=bare.sd)


def test_a_misspelt_key_is_an_error_and_another_models_is_warned_of():
    with pytest.raises(sm.InputError, match="'drug - plaecbo at 8' names no estimate"):
        study(DATA, {EFFECT: 0, "drug - plaecbo at 8": 0})
    with pytest.warns(sm.FitWarning, match=r"No model estimates the true value sd\[site\]"):
        study(DATA, {EFFECT: 0, "sd[site]": 1})


def test_slips_are_told_from_other_quantities():
    names = [EFFECT, f"{EFFECT} (mean)", "sigma", "x1", "sd[subject:Intercept]"]
    for key in ("placebo - drug at 8", "sigam", "Sigma", "sgma", f"{EFFECT} (men)"):
        assert _is_misspelt(key, names), key
    for key in ("drug - placebo at 4", "drug - placebo (sex F) at 8", "x2", "sd[subject:week]"):
        assert not _is_misspelt(key, names), key


def test_a_stored_result_is_used_only_while_nothing_has_changed(tmp_path, monkeypatch):
    def again(data=DATA, truth=0, model=LINE):
        return study(data, {EFFECT: truth}, lambda trial: model, out=tmp_path).iloc[0]

    first = again()
    with monkeypatch.context() as patch:
        patch.delattr(sm.Model, "fit")
        assert again().equals(first)
    with pytest.warns(sm.FitWarning, match="1 stored fits were run again"):
        shifted = DATA.assign(y=DATA["y"] + 50 * (DATA["arm"] == "drug"))
        assert again(shifted)["mean"] == pytest.approx(first["mean"] + 50, abs=1)
        assert again(shifted, 7)["truth"] == 7
        assert again(shifted, 7, LINE.replace(formula="I(2 * y) ~ arm"))["mean"] > 80
