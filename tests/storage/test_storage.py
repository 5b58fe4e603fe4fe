"""Saved fits: whole, readable by ArviZ, and readable by every later release."""

import json
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stanmm as sm
from stanmm.storage import checksum
from stanmm.storage.netcdf import FORMAT_VERSION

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


def damaged(whole):
    for start in range(0, len(whole), 4096):
        yield whole[:start] + bytes(len(whole[start : start + 4096])) + whole[start + 4096 :]
        yield whole[:start]
    for place in (8, 40, len(whole) // 2, len(whole) - checksum.LENGTH, len(whole) - 1):
        yield whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :]
    yield whole[: -checksum.LENGTH] + bytes(checksum.LENGTH)
    yield whole[:-1]
    yield whole + b"\n"


def test_damage_is_found_before_hdf5_sees_it(tmp_path, monkeypatch):
    whole = (SAVED / "v2_simulated_ddp.nc").read_bytes()
    monkeypatch.setattr(h5py, "File", lambda *_, **__: pytest.fail("HDF5 was given the file"))
    older = (SAVED / "v1_simulated_ddp.nc").read_bytes()
    for content in [*(c for c in damaged(whole) if c != whole), older[:-1]]:
        (tmp_path / "fit.nc").write_bytes(content)
        with pytest.raises(sm.InputError, match="damaged"):
            sm.load(tmp_path)


def test_a_file_that_lost_its_checksum_does_not_pass_for_version_1(tmp_path):
    whole = (SAVED / "v2_simulated_ddp.nc").read_bytes()
    (tmp_path / "fit.nc").write_bytes(whole[: -checksum.LENGTH])
    with pytest.raises(sm.InputError, match="checksum is gone"):
        sm.load(tmp_path)


def test_xarray_knows_a_saved_fit_as_netcdf(fitted, tmp_path):
    fit = fitted("gaussian-none")
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as tree:
        np.testing.assert_array_equal(tree["posterior/sigma"], fit.quantities["sigma"])
    assert repr(sm.load(tmp_path)) == repr(fit)


def test_a_version_1_fit_opens_as_the_model_that_it_was(tmp_path):
    fit = sm.load(SAVED / "v1_simulated_ddp.nc")
    spec = fit.model.to_dict()
    assert (spec["subject_effects"]["weights"], spec["effects"]["elements"]) == ("shared", "zero")
    assert "the papers' margin" in fit.effects()["estimand"][0]
    fit.write(tmp_path)
    pd.testing.assert_frame_equal(sm.load(tmp_path).effects(), fit.effects())
