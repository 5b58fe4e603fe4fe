"""What ArviZ is given works in ArviZ."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import small
import xarray as xr

import stanmm as sm

LEGACY = az.__version__.startswith("0.")
VISITS = small.VISITS.assign(y=small.VISITS["y"].mask(small.VISITS["id"] == 5))


@pytest.fixture(scope="module")
def fit():
    """Subject 5 has no outcome."""
    return small.model(small.normal()).fit(VISITS, **small.QUICK)


# ArviZ rightly doubts a score from eleven subjects. What is tested is that it equals ours.
@pytest.mark.filterwarnings("ignore:Estimated shape parameter of Pareto:UserWarning")
def test_loo_leaves_out_a_subject_with_no_outcome(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    for exported in (fit.to_arviz(), az.from_netcdf(tmp_path / "fit.nc")):
        loo = az.loo(exported, reff=1.0)
        assert (loo.elpd_loo if LEGACY else loo.elpd) == pytest.approx(fit.criteria()["elpd_loo"])
    np.testing.assert_allclose(
        sm.load(tmp_path).draws["log_likelihood"], fit.draws["log_likelihood"], atol=1e-12
    )


def test_the_effects_are_those_of_the_table(fit):
    means = fit.to_arviz().posterior["treatment_effect"].mean(("chain", "draw"))
    np.testing.assert_allclose(means, fit.effects()["mean"])
    assert means["contrast"].values[-1] == "active - control at 6 (mean)"


def test_replicates_belong_to_the_draws_that_label_them(fit, monkeypatch):
    monkeypatch.setattr("stanmm.storage.export.MOST_REPLICATES", 100)
    replicates = fit.to_arviz().posterior_predictive["y"]
    assert replicates["draw"].values.tolist() == list(range(0, 150, 3))
    means = fit.predict(kind="mean", summary=False).droplevel(["subject", "arm", "time"])
    means = means[means.index.notna()].to_numpy().T.reshape(2, 150, -1)
    noise = (replicates.values - means[:, ::3]) / fit.quantities["sigma"][:, ::3, None]
    assert noise.std() == pytest.approx(1, abs=4 / np.sqrt(2 * noise.size))


# The first entry of a Cholesky factor of correlations is always 1, so it has no density to draw.
@pytest.mark.filterwarnings("ignore:Your data appears to have a single value:UserWarning")
def test_plots(fit, fitted):
    binary = fitted("bernoulli-none").to_arviz()
    assert binary.posterior_predictive["y"].dtype == binary.observed_data["y"].dtype == int
    if LEGACY:
        assert az.plot_trace(fit.to_arviz())[0, 0].get_title() == "treatment_effect"
        assert len(az.plot_ppc(fit.to_arviz()).lines) > 300
        assert len(az.plot_ppc(binary).lines) > 300
    else:
        assert "y" in az.plot_ppc_dist(fit.to_arviz()).data
    plt.close("all")


def test_a_fractional_fit_exports_no_likelihood(fitted, tmp_path):
    fit = fitted("fractional-none")
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as saved:
        for exported in (fit.to_arviz(), saved):
            assert "posterior" in exported
            assert "log_likelihood" not in exported
            assert "posterior_predictive" not in exported
    np.testing.assert_array_equal(
        sm.load(tmp_path).draws["log_likelihood"], fit.draws["log_likelihood"]
    )
