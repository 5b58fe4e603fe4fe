"""Effects of a series of trials, and of proportions under dropout."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from trials import RUN, effect, fit, long, model

import stanmm as sm
from stanmm.common.files import shipped

LINE = "y ~ arm * month"


def test_a_contrast_that_one_study_has_is_that_studys_own():
    found = sm.Model.from_toml(shipped("data") / "three_trials" / "adherence.toml").fit(**RUN)
    pooled = found.effects().set_index(["contrast", "time"])
    own = {
        s: f.effects(scale="log_odds").set_index(["contrast", "time"])
        for s, f in found.fits.items()
    }
    for key in [("peer - usual", 9), *(("peer and pager - usual", t) for t in (0, 3, 6, 9))]:
        for column in ("mean", "sd"):
            assert pooled.loc[key, column] == pytest.approx(own["Seattle"].loc[key, column])
    both = [own[study].loc[("peer - usual", 3), "mean"] for study in ("New York", "Seattle")]
    assert pooled.loc[("peer - usual", 3), "mean"] == pytest.approx(
        np.average(both, weights=[136, 224])
    )
    assert pooled["r_hat"].isna().all() and found.summary()["r_hat"].isna().all()
    with pytest.raises(sm.InputError, match="cannot estimate arm 'usual' at month 9"):
        found.fits["New York"].effects([9])


def unequal_allocation(trend=0.0):
    """No effect. The study that treats more people has higher scores, and perhaps a trend."""
    rng, parts = np.random.default_rng(1), []
    for k, share in enumerate([0.25, 0.75]):
        data = long(200, [0, 6]).assign(study="AB"[k])
        data["arm"] = np.where(data["id"] < share * 200, "tx", "uc")
        data["y"] = 20 + k * (6 + trend * data["month"]) + rng.normal(0, 6, 200)[data["id"]]
        parts.append(data.assign(y=data["y"] + rng.normal(0, 4, 400), id=data["id"] + 1000 * k))
    return pd.concat(parts, ignore_index=True)


def staged(data, pooling, formula=LINE, run=None, **settings):
    return fit(
        formula, data, sm.SubjectEffects(), sm.Stages("study", pooling=pooling, **settings), run=run
    )


@pytest.mark.parametrize("trend", [0, 2])
@pytest.mark.parametrize("pooling", ["partition", "carry", "hierarchical"])
def test_unequal_allocation_makes_no_effect(pooling, trend, tmp_path):
    data = unequal_allocation(trend)
    found = staged(data, pooling)
    row = found.effects().iloc[-1]
    means = data.query("month == 6").groupby(["arm", "study"])["y"].mean()
    assert row["lower"] < 0 < row["upper"]
    assert row[["mean", "direct"]].tolist() == pytest.approx(
        [(means["tx"] - means["uc"]).mean()] * 2, abs=0.2
    )
    assert {"Intercept", "month"} <= set(found.summary().index)
    found.save(tmp_path / "fit.nc", data=False)
    pd.testing.assert_frame_equal(sm.load(tmp_path).effects(), found.effects())


def test_shared_intercepts_are_a_setting():
    assert staged(unequal_allocation(), "carry", intercepts="shared").effects()["lower"].min() > 0


def test_a_hierarchical_effect_equals_numerical_integration():
    found = staged(
        unequal_allocation(), "hierarchical", run={"draws": 3000}, heterogeneity="half_normal(2)"
    )
    own = pd.DataFrame([effect(study, 6) for study in found.fits.values()])
    tau, mu = np.meshgrid(np.linspace(0.005, 10, 1000), np.linspace(-20, 20, 800))
    spread = np.hypot(tau[..., None], own["sd"].to_numpy())
    weight = stats.norm.pdf(own["mean"].to_numpy(), mu[..., None], spread).prod(2) * stats.norm.pdf(
        tau, 0, 2
    )
    row, mean = found.effects().iloc[-1], np.average(mu, weights=weight)
    assert row["mean"] == pytest.approx(mean, abs=0.01)
    assert row["sd"] == pytest.approx(np.average((mu - mean) ** 2, weights=weight) ** 0.5, rel=0.06)


def test_attendance_within_a_study_reaches_the_pooled_effect():
    data = unequal_allocation()
    attended = data.query("arm == 'tx' and month == 0 and id % 3 > 0").assign(
        session=lambda d: d["id"] % 7
    )
    data["y"] -= data["month"] * data["id"].isin(attended["id"])
    term = sm.Membership(attended, "session", formula="0 + month")
    found = fit("y ~ arm + month", data, sm.SubjectEffects(), term, sm.Stages("study"))
    own = [effect(study, 6)["mean"] for study in found.fits.values()]
    assert found.effects()["mean"].iloc[-1] == pytest.approx(np.mean(own))
    assert np.mean(own) == pytest.approx(-4, abs=1.6)


@pytest.mark.parametrize("pooling", ["partition", "carry", "hierarchical"])
def test_a_pooled_r_hat_is_never_better_than_the_worst_studys(pooling):
    found = staged(unequal_allocation(), pooling, run={"warmup": 5, "draws": 30})
    worst = max(study.summary()["r_hat"].max() for study in found.fits.values())
    assert min(found.effects()["r_hat"].min(), found.summary()["r_hat"].min()) >= worst > 1.02


def test_staged_fits_of_different_data_are_not_compared(recwarn):
    data = unequal_allocation()
    one = staged(data, "partition")
    sm.compare([one, fit(LINE, data, sm.SubjectEffects())])
    assert not [w for w in recwarn if "different data" in str(w.message)]
    with pytest.warns(sm.FitWarning, match="different data"):
        sm.compare([one, staged(data, "partition", "I(y / 10) ~ arm * month")])


def proportions(n, seed, dropout=False):
    """The mean is 0.75 everywhere. Treated people who start low may leave."""
    rng, data = np.random.default_rng(seed), long(n, [0, 6])
    rank = special.ndtr(
        0.7**0.5 * rng.normal(size=n)[data["id"]] + 0.3**0.5 * rng.normal(size=2 * n)
    )
    data["y"] = special.betaincinv(0.35 * 0.75, 0.35 * 0.25, rank).round(2)
    low = (
        (data["y"].to_numpy()[2 * data["id"]] < 0.5) & (data["arm"] == "tx") & (data["month"] == 6)
    )
    return data.assign(y=data["y"].mask(dropout & low & (rng.random(2 * n) < 0.8)))


def test_proportions_are_weighted_for_dropout():
    data = proportions(2000, 1, dropout=True)
    found, plain = (fit(LINE, data, family="fractional", corrected=c) for c in (None, False))
    row = effect(found, 6)
    assert row["lower"] < 0 < row["upper"] < effect(plain, 6)["lower"]
    first, last = data["y"].to_numpy().reshape(-1, 2)[1::2].T
    stay = np.isfinite(last)

    def shares(slope):
        return special.softmax(slope * first[stay])

    slope = optimize.brentq(lambda s: shares(s) @ first[stay] - first[~stay].mean(), -50, 50)
    treated = stay.mean() * last[stay].mean() + (~stay).mean() * shares(slope) @ last[stay]
    assert row["mean"] == pytest.approx(treated - data["y"][1::4].mean(), abs=0.003)
    assert row["sd"] == pytest.approx(row["direct_se"], rel=0.2)
    assert "weighted for dropout" in repr(found) and "completely at random" in repr(plain)
    assert np.isnan(row["r_hat"])


def test_proportions_cover_with_ten_in_an_arm():
    fractional, hits = model(LINE, family="fractional"), 0
    for seed in range(100):
        draws = fractional.fit(proportions(20, seed), **RUN).coefficient_draws()["arm[T.tx]:month"]
        hits += np.quantile(draws, 0.025) <= 0 <= np.quantile(draws, 0.975)
    assert hits >= 90


@pytest.mark.parametrize("pooling", ["partition", "carry", "hierarchical"])
def test_a_pair_of_arms_is_pooled_over_every_study_that_has_both(pooling):
    data = long(210, [0]).assign(study=lambda d: np.where(d["id"] < 150, "A", "B"))
    data["arm"] = np.array(["hi", "lo", "uc"])[data["id"] % np.where(data["id"] < 150, 3, 2)]
    data["y"] = np.random.default_rng(0).normal(3 * (data["arm"] == "lo"), 1)
    found = fit("y ~ arm", data, sm.Stages("study", pooling=pooling))
    row = found.effects().set_index("contrast").loc["lo - hi"]
    assert row["estimand"].endswith("of A, B") and row["mean"] == pytest.approx(3, abs=0.4)
    assert found.effects(arms=("hi", "lo"))["mean"].item() == pytest.approx(-row["mean"], abs=0.02)
