"""Simulation studies on local processes and on a real local Dask cluster."""

import os

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import stanmm as sm

SETTINGS = {"chains": 2, "warmup": 100, "draws": 100, "engine": "embedded", "progress": False}
MODELS = {"line": sm.Model("y ~ t", subject="id", time="t")}


def scenario(slope=1.0, dies=None):
    """The first call to claim `dies` ends its process."""

    def simulate(seed):
        if dies and not dies.exists():
            dies.touch()
            os._exit(1)
        t = np.tile([0, 1, 2], 10)
        y = slope * t + np.random.default_rng(seed).normal(size=30)
        return sm.simulate.Simulated(
            pd.DataFrame({"id": np.arange(30) // 3, "t": t, "y": y}), {"t": slope}
        )

    return simulate


@pytest.fixture(scope="module")
def reference():
    return sm.simulation_study(
        {"none": scenario(0), "large": scenario(2)}, MODELS, 6, workers=1, **SETTINGS
    )


def test_the_measures(reference, tmp_path):
    table, rows = (
        reference.table().set_index("scenario"),
        reference.estimates.query("scenario == 'large'"),
    )
    assert table.loc["large", "power"] == 1
    assert table.loc["none", "power"] + table.loc["none", "coverage"] == 1
    assert table.loc["large", "bias"] == pytest.approx(rows["mean"].mean() - 2)
    assert table.loc["large", "bias_mcse"] == pytest.approx(rows["mean"].std() / 6**0.5)
    sm.plot.study(reference).save(tmp_path / "study.png", dpi=40, verbose=False)


def test_a_study_resumes_and_survives_a_dead_process(reference, tmp_path):
    scenarios = {"large": scenario(2, dies=tmp_path / "died")}
    sm.simulation_study(scenarios, MODELS, 4, out=tmp_path / "out", workers=2, **SETTINGS)
    assert (tmp_path / "died").exists()
    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "out").iterdir()}
    scenarios = {"large": scenario(2)}
    resumed = sm.simulation_study(scenarios, MODELS, 6, out=tmp_path / "out", workers=1, **SETTINGS)
    assert {path: path.stat().st_mtime_ns for path in kept} == kept
    assert len(kept) == 4 and len(list((tmp_path / "out").iterdir())) == 6
    pd.testing.assert_frame_equal(
        resumed.estimates, reference.estimates.query("scenario == 'large'").reset_index(drop=True)
    )
    with pytest.raises(sm.InputError, match="another seed"):
        sm.simulation_study(scenarios, MODELS, 6, out=tmp_path / "out", seed=5, **SETTINGS)


def test_a_failed_fit_is_reported_and_the_rest_go_on():
    models = MODELS | {"broken": sm.Model("y ~ nothing", subject="id", time="t")}
    with pytest.warns(sm.FitWarning, match="2 of 4 fits failed"):
        results = sm.simulation_study({"s": scenario()}, models, 2, workers=1, **SETTINGS)
    assert results.failures["error"].str.contains("no column 'nothing'").all()
    assert results.table()["replicates"].tolist() == [2]


def test_a_dask_cluster_that_loses_a_worker_gives_the_same_results(reference, tmp_path):
    scenarios = {"none": scenario(0), "large": scenario(2, dies=tmp_path / "died")}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster) as client,
    ):
        results = sm.simulation_study(scenarios, MODELS, 6, client=client, **SETTINGS)
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(results.estimates, reference.estimates)
