"""The loaders of real trials, the simulators, and the shipped tables."""

import functools
import hashlib
import http.server
import runpy
import threading
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special

import stanmm as sm
from stanmm import datasets
from stanmm.common.files import shipped


def test_bright_equals_its_tidy_copy(real_data):
    bright = datasets.bright()
    for name in ("visits", "sessions", "modules"):
        expected = pd.read_csv(real_data / "bright" / f"{name}.csv")
        pd.testing.assert_frame_equal(
            getattr(bright, name), expected, check_dtype=False, check_column_type=False
        )


def test_headache_equals_another_publishers_copy_and_the_paper(real_data):
    trial, other = datasets.headache(), pd.read_csv(real_data / "headache" / "visits.csv")
    names = {"id": "patient", "time": "month", "practice_id": "practice", "head": "score"}
    other = other.rename(columns=names | {"head_base": "baseline"})
    other["arm"] = other.pop("treat").map({1: "usual care", 2: "acupuncture"})
    pd.testing.assert_frame_equal(trial.visits[other.columns], other, check_dtype=False, atol=1e-5)
    last = trial.visits.query("month == 12").groupby("arm")["score"].agg(["count", "mean"])
    assert last.round(1).to_numpy().tolist() == [[161, 16.2], [140, 22.3]]
    # The file's own totals show that these four columns are the year's days off.
    totals = pd.read_csv(real_data / "headache" / "raw_data.csv", index_col="id")["totaldos"]
    summed = trial.quarters.groupby("patient")["days_off"].sum(min_count=1)
    np.testing.assert_allclose(summed, totals[summed.index])


@pytest.fixture
def server(tmp_path, monkeypatch):
    """A local stand-in for the place that the files are published: its folder and its address."""
    (tmp_path / "site").mkdir()
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        monkeypatch.setenv("STANMM_CACHE", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("STANMM_DATA", raising=False)
        yield tmp_path / "site", f"http://127.0.0.1:{site.server_port}/"
        site.shutdown()


@pytest.mark.parametrize("load", [datasets.bright, datasets.headache])
def test_a_download_is_checked_then_cached(load, server, monkeypatch):
    (folder, address), published = server, getattr(datasets, load.__name__.upper())
    name = next(iter(published.hashes))
    local = replace(published, source=address, hashes={name: hashlib.sha256(b"real").hexdigest()})
    monkeypatch.setattr(datasets, load.__name__.upper(), local)
    with pytest.raises(sm.InputError, match=f"Get {name} from .* set STANMM_DATA"):
        load()
    (folder / name).write_bytes(b"fake")
    with pytest.raises(sm.InputError, match="SHA-256 differs"):
        load()
    (folder / name).write_bytes(b"real")
    path = datasets._locate(local, name)
    (folder / name).unlink()
    assert datasets._locate(local, name) == path


def test_the_shipped_tables_are_what_the_generator_writes(tmp_path):
    runpy.run_path(str(shipped("data") / "generate.py"))["write"](tmp_path)
    for path in tmp_path.rglob("*.csv"):
        pd.testing.assert_frame_equal(
            pd.read_csv(path), pd.read_csv(shipped("data") / path.relative_to(tmp_path))
        )


@pytest.mark.parametrize(
    "spec", sorted(shipped("data").rglob("*.toml")), ids=lambda path: path.name
)
def test_shipped_models_check_and_say_that_they_are_simulated(spec):
    assert "These data are simulated" in sm.Model.from_toml(spec).check()


def test_the_simulators_have_their_papers_shapes():
    rolling = sm.simulate.rolling_trial()
    assert rolling.visits["subject"].nunique() == 299
    assert rolling.attendance.groupby("group")["session"].nunique().tolist() == [36, 40, 40, 129]
    assert rolling.attendance["subject"].nunique() == 132
    clustered = sm.simulate.clustered_trial().attendance
    assert set(clustered.groupby("module").size()) == {22}
    assert sm.simulate.acupuncture().visits.groupby("arm", sort=False)[
        "patient"
    ].nunique().tolist() == [34, 33, 37]
    assert sm.simulate.three_trials().visits.groupby("study", sort=False)[
        "patient"
    ].nunique().tolist() == [136, 224, 70]


def test_session_effects_have_the_stated_correlation():
    effects = np.array(
        [
            sm.simulate.session_scores(seed, rho=0.5).details["sessions"]["effect"]
            for seed in range(20)
        ]
    )
    assert np.corrcoef(effects[:, 1:].ravel(), effects[:, :-1].ravel())[0, 1] == pytest.approx(
        0.5, abs=0.05
    )
    assert effects.var() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("subjects", ["normal", "clustered"])
def test_the_true_acupuncture_curves_are_those_of_its_data(subjects):
    trials = [sm.simulate.acupuncture(seed, subjects) for seed in range(8)]
    observed = pd.concat(trial.visits for trial in trials).groupby(["arm", "day"])["volume"]
    margins = pd.concat(trial.details["margins"] for trial in trials).query("scale == 'mean'")
    errors = (
        observed.mean().to_numpy() - margins.groupby(["arm", "time"])["value"].mean().to_numpy()
    ) / observed.sem()
    assert errors.abs().max() < 4


def test_clustered_patients_have_the_papers_variances_and_their_own_intercepts():
    trial = sm.simulate.acupuncture(subjects="clustered")
    variances = [
        trial.truth[f"sd[subject:{part}.Intercept]"] ** 2 for part in ("positive", "amount")
    ]
    assert variances == pytest.approx([0.7605, 0.0896], rel=1e-3)
    # On day 1 the walks are zero, so only the residual parts an amount from its predictor.
    first = trial.visits.query("day == 1 and volume > 0").merge(trial.details["subjects"])
    predictor = 2.279 - 0.0229 * (first["age"] - 45) + first["log_amount"]
    assert (np.log1p(first["volume"]) - predictor).std() == pytest.approx(0.1337, abs=0.045)
    with pytest.raises(sm.InputError, match="clustered"):
        sm.simulate.acupuncture(subjects="clusters")


@pytest.mark.parametrize("seed", range(4))
def test_matched_trials_give_the_published_estimates_whatever_the_seed(seed):
    """Huh's Tables 5 and 6, by least squares and by the log odds of the cells' means."""
    visits = sm.simulate.three_trials(seed, matched=True).visits
    arms = visits.groupby(["study", "arm"])
    slope = {key: np.polyfit(rows["visit"], rows["depression"], 1)[0] for key, rows in arms}
    peer = [slope[study, "peer"] - slope[study, "usual"] for study in ("New York", "Seattle")]
    assert peer == pytest.approx([1.64, -1.57], abs=0.02)
    assert 2 * slope["Beijing", "usual"] == pytest.approx(-3.77, abs=0.06)
    odds = special.logit(visits.groupby(["study", "arm", "month"])["adherence"].mean())
    gaps = [odds[study, "peer"] - odds[study, "usual"] for study in ("New York", "Seattle")]
    assert [gap[3] - gap[0] for gap in gaps] == pytest.approx([-0.28, 1.67], abs=0.02)
    sizes = arms["patient"].nunique()["Beijing"]
    assert sizes[["alarm", "nurse", "alarm and nurse"]].tolist() == [8, 10, 18]
    assert visits["depression"].isin(range(61)).all()
    assert visits["adherence"].dropna().between(0, 1).all()
