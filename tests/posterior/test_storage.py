"""Saved fits: whole, readable by ArviZ, and readable by every later release."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanmm as sm
from stanmm.posterior.storage import FORMAT_VERSION

SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize(
    "case", ["ddp-mixed", "ghosh_albert", "car-edges-vector", "bym-session", "patterns-bernoulli"]
)
def test_a_loaded_fit_does_all_that_a_fresh_one_does(case, fitted, tmp_path):
    fit = fitted(case)
    fit.save(tmp_path / "fit.nc")
    loaded = sm.load(tmp_path)
    for method in (
        "summary",
        "effects",
        "margins",
        "predict",
        "loo",
        "coefficients",
        "predictive_check",
    ):
        pd.testing.assert_frame_equal(getattr(loaded, method)(), getattr(fit, method)())
    pd.testing.assert_series_equal(loaded.criteria(), fit.criteria())
    assert (repr(loaded), loaded.code, loaded.stan_data) == (repr(fit), fit.code, fit.stan_data)
    loaded.save(tmp_path / "again.nc")
    assert repr(sm.load(tmp_path / "again.nc")) == repr(fit)


def test_arviz_gets_the_users_labels(fitted, tmp_path):
    fit = fitted("car-scalar")
    fit.save(tmp_path / "fit.nc")
    for posterior in (
        fit.to_arviz().posterior,
        xr.load_dataset(tmp_path / "fit.nc", group="posterior", engine="h5netcdf"),
    ):
        np.testing.assert_array_equal(
            posterior["beta"].sel(coefficient="age"), fit.quantities["age"]
        )
        assert posterior["membership_effect"].sel(membership_element="8").dims == ("chain", "draw")
        assert list(posterior["subject"].values[:2]) == ["1", "2"]


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("kind", ["two_part", "ddp", "staged"])
def test_fits_saved_in_every_format_still_open(version, kind):
    fit = sm.load(SAVED / f"v{version}_simulated_{kind}.nc")
    expected = json.loads((SAVED / f"v{version}_simulated_{kind}.json").read_text())
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["summary"])
    assert fit.effects()["mean"].tolist() == pytest.approx(expected["effects"])
    assert fit.criteria()["dbar"] == pytest.approx(expected["dbar"])


def test_files_that_cannot_be_opened_say_why(fitted, tmp_path):
    path = tmp_path / "fit.nc"
    with pytest.raises(sm.InputError, match="no saved fit"):
        sm.load(path)
    fitted("gaussian-none").save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["stanmm_format_version"] = 99
    with pytest.raises(sm.InputError, match="Upgrade"):
        sm.load(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(sm.InputError, match="damaged"):
        sm.load(path)


def test_a_version_1_fit_opens_as_the_model_that_it_was(tmp_path):
    fit = sm.load(SAVED / "v1_simulated_ddp.nc")
    spec = fit.model.to_dict()
    assert (spec["subject_effects"]["weights"], spec["effects"]["elements"]) == ("shared", "zero")
    assert "the papers' margin" in fit.effects()["estimand"][0]
    fit.write(tmp_path)
    pd.testing.assert_frame_equal(sm.load(tmp_path).effects(), fit.effects())
