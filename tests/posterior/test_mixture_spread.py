"""Under a Dirichlet process, the spread of the subjects and that of the base measure."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.model.design import Design
from stanmm.posterior.predict import Predictor, draw_prior
from stanmm.report.page import report_html

NEW = 120_000


@pytest.mark.parametrize(("weights", "start"), [("by_arm", 0), ("shared", 0), ("by_arm", 2019)])
def test_the_rows_are_the_spread_of_simulated_new_subjects(weights, start):
    visits = small.VISITS.assign(time=small.VISITS["time"] + start)
    visits = visits[~visits["id"].isin([1, 3, 5])]  # leaves six controls and three others
    design = Design(small.model(small.dp(weights=weights)).loaded(visits))
    rng = np.random.default_rng(0)
    draws = draw_prior(design, 1, rng)
    shares = np.log([[[0.1, 0.2, 0.3, 0.4], [0.6, 0.2, 0.1, 0.1]]])
    draws |= {"log_weight": shares[:, 0], "arm_log_weight": shares}
    rows = design.trial.frame.drop_duplicates("_subject")
    rows = rows.iloc[np.arange(NEW) % len(rows)].assign(_subject=100 + np.arange(NEW), _id="new")
    predictor = Predictor(design, rows, rng)
    predictor(draws)
    level, slope = predictor.effect[0].T
    effects = pd.DataFrame({"level": level, "slope": slope, "at_zero": level - start * slope})
    effects -= effects.groupby(rows["_arm"].to_numpy()).transform("mean")
    found = {name: values.item() for name, values in design.clusters.spread(draws).items()}
    first = "Intercept at time 2019" if start else "Intercept"
    for name, column in {first: "level", "Intercept": "at_zero", "time": "slope"}.items():
        assert found[f"mixture_sd[subject:{name}]"] == pytest.approx(effects[column].std(), 0.02)
        if column != "slope":
            expected = effects[column].corr(effects["slope"])
            assert found[f"mixture_cor[subject:{name},time]"] == pytest.approx(expected, abs=0.02)


def test_one_cluster_with_all_the_weight_has_no_spread_and_nothing_undefined():
    design = small.design(small.dp(weights="shared"))
    draws = draw_prior(design, 1, np.random.default_rng(0))
    found = design.clusters.spread(draws | {"log_weight": np.array([[0, -900, -2000, -5000.0]])})
    assert found["mixture_sd[subject:time]"] < 1e-12
    assert abs(found["mixture_cor[subject:Intercept,time]"]) <= 1


def test_the_base_measure_is_labelled_wherever_the_summary_is_shown(fitted):
    fit = fitted("ddp-mixed")
    for text in (repr(fit), report_html(fit, data=False)):
        assert "sd[subject:...], cor[subject:...], rho[session.a:...]" in text
        assert "describe the base measure" in text and "mixture_sd[subject:time]" in text
    assert "base measure" not in repr(fitted("gaussian-normal"))


def test_an_old_fit_keeps_its_rows_and_gets_the_label(tmp_path):
    sm.load(Path(__file__).parents[1] / "saved" / "v2_simulated_ddp.nc").save(tmp_path / "fit.nc")
    text = repr(sm.load(tmp_path))
    assert "describe the base measure" in text and "mixture_" not in text
