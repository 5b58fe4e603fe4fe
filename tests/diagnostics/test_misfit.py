"""A model that does not fit is warned of, with the cause and its mend."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from trials import CASES, RUN, fit, long, warned

import stanmm as sm


def case(name):
    folder = CASES / "effects" / name
    return sm.Model.from_toml(folder / "model.toml"), pd.read_csv(folder / "data.csv")


def results(found):
    return found.checks()["result"]


def test_overdispersed_counts_until_the_family_allows_for_them():
    poisson, data = case("overdispersed")
    found = poisson.fit(**RUN)
    (said,) = [text for text in found.warnings if "on its precision" in text]
    assert 'Likely cause: overdispersion (set family = "negative_binomial"' in said
    error = np.hypot(*(data["count"] / data["days"]).groupby(data["arm"]).sem())
    assert f"direct error of {error:.2g}, so its interval is too narrow" in said
    assert results(found)["spread"] == "warned"
    mended = poisson.replace(family="negative_binomial").fit(**RUN)
    assert set(results(mended)[["effect", "means", "precision", "spread", "zeros"]]) == {"passed"}


def test_abstainers_are_named_though_the_posterior_is_wide():
    counts, data = case("zero_inflated_counts")
    found = counts.fit(**RUN)
    assert set(results(found)[["effect", "means", "precision", "zeros"]]) == {"warned"}
    (said,) = [text for text in found.warnings if "more zeros" in text]
    never = (data.groupby("id")["drinks"].max() == 0).mean()
    assert f"{never:.0%} of the subjects have only zeros" in said
    assert warned(found, "its interval is too wide. Likely cause: excess zeros")


@pytest.mark.parametrize(("sds", "direction"), [((1, 4), "narrow"), ((4, 1), "wide")])
def test_unequal_sds_under_unequal_allocation(sds, direction):
    rng, data = np.random.default_rng(0), long(400, [6])
    data["arm"] = np.where(data["id"] % 5 == 0, "tx", "uc")
    data["y"] = rng.normal(0, np.where(data["arm"] == "uc", *sds))
    found, by_arm = fit("y ~ arm", data), data.groupby("arm")["y"].std(ddof=0)
    assert warned(found, f"too {direction}. Likely cause: unequal SDs by arm (add [residual]")
    assert warned(found, f"the SD in tx is {by_arm['tx'] / by_arm['uc']:.2f} times that in uc")
    mended = fit("y ~ arm", data, sm.Residual(sd_by=["arm"]))
    assert set(results(mended)[["precision", "spread"]]) == {"passed"}


def test_overdispersion_is_found_without_planned_visits_or_a_direct_estimate():
    rng, data = np.random.default_rng(0), long(300, [6])
    data["month"], data["y"] = rng.uniform(0, 12, 300), rng.negative_binomial(1, 0.1, 300)
    found = fit("y ~ arm + month", data, family="poisson")
    assert "no plan of visits" in found.checks().loc["effect", "reason"]
    (said,) = [text for text in found.warnings if "on its precision" in text]
    suggested = float(re.search(r"suggests about ([\d.]+)", said)[1])
    assert suggested == pytest.approx(np.hypot(*data.groupby("arm")["y"].sem()), rel=0.3)


def test_an_effect_that_grows_with_time_on_treatment():
    wedge, data = case("wedge_exposure_time")
    found = wedge.replace(formula="y ~ care + C(period)").fit(**RUN)
    (said,) = [text for text in found.warnings if "Likely cause: time on treatment" in text]
    slope = smf.ols("y ~ care + periods_on + C(period) + clinic", data).fit().params["periods_on"]
    assert float(re.search(r"about ([\d.]+)", said)[1]) == pytest.approx(slope, abs=0.1)


def test_clinics_whose_effects_change_until_each_visit_has_its_own():
    rng, data = np.random.default_rng(0), long(480, [0])
    clinic, month = np.arange(480) // 40, np.arange(480) % 4
    on = month > clinic % 3
    y = rng.normal(size=12)[clinic] + rng.normal(size=(12, 4))[clinic, month] + on
    data = data.assign(arm=np.where(on, "tx", "uc"), month=month, clinic=clinic, y=rng.normal(y))
    data["joined"], formula = 4 * clinic + month, "y ~ arm + C(month) + (1 | clinic)"
    found = fit(formula, data, arm_varies=True)
    (said,) = [text for text in found.warnings if "more alike than the model allows" in text]
    assert "Likely cause: the effects of clinic change over time" in said
    left = smf.ols("y ~ arm + C(month) + C(clinic)", data).fit().resid
    ratio = (left.groupby(data["joined"]).sum() ** 2).sum() / 35 / ((left**2).sum() / 467 * 10)
    assert float(re.search(r"varies ([\d.]+) times", said)[1]) == pytest.approx(ratio, rel=0.25)
    mended = fit(f"{formula} + (1 | joined)", data, arm_varies=True)
    assert results(mended)["clinics over time"] == "passed"


@pytest.mark.parametrize("carried", [0, 3])
def test_carry_over(carried):
    rng, data = np.random.default_rng(0), long(40, range(4))
    on = np.array([[0, 1, 1, 0], [1, 0, 0, 1]])[np.arange(40) % 2]
    y = rng.normal(size=(40, 1)) + 2 * on + carried * np.pad(on, ((0, 0), (1, 0)))[:, :-1]
    data = data.assign(arm=np.where(on.ravel(), "tx", "uc"), y=rng.normal(y).ravel())
    found = fit("y ~ arm + C(month) + (1 | id)", data, arm_varies=True)
    assert warned(found, "Likely cause: carry-over") == bool(carried)


def test_carry_over_with_two_periods_shows_in_the_subjects_totals():
    rng, data = np.random.default_rng(0), long(80, range(2))
    on, late = (data["id"] + data["month"]) % 2, data["month"] == 1
    data = data.assign(
        arm=np.where(on, "tx", "uc"), y=rng.normal(2.0 * on + 3 * (late & (on == 0)))
    )
    found = fit("y ~ arm + C(month) + (1 | id)", data, arm_varies=True)
    totals = data.groupby("id")["y"].sum().groupby(np.arange(80) % 2).mean()
    assert warned(found, f"differ between the sequences by {totals[1] - totals[0]:.3g}")


@pytest.mark.parametrize(
    ("effect", "cause", "mended"),
    [
        (lambda on, period: (on > 0) * (6 - period), "changes over time", "arm + when"),
        (lambda on, period: 3.0 * (on % 2), "changes unevenly", "C(so_far)"),
    ],
)
def test_the_advice_for_a_wedge_gives_the_right_effect(effect, cause, mended):
    data = long(576, [0]).assign(clinic=np.arange(576) // 48, month=np.arange(576) % 6)
    on = np.maximum(data["month"] - data["clinic"] % 4, 0)
    data = data.assign(arm=np.where(on, "tx", "uc"), so_far=on, when=(on > 0) * data["month"])
    truth = effect(on, data["month"])
    data["y"] = np.random.default_rng(0).normal(truth)
    rest, settings = "C(month) + (1 | clinic)", {"arm_varies": True, "times": [3]}
    assert warned(fit(f"y ~ arm + {rest}", data, **settings), cause)
    row = fit(f"y ~ {mended} + {rest}", data, **settings).effects().iloc[0]
    assert abs(row["mean"] - truth[(on > 0) & (data["month"] == 3)].mean()) < 4 * row["sd"] < 1


def test_the_report_lists_the_checks_that_passed_and_those_not_made(tmp_path):
    data = long(80, [6]).assign(y=np.tile([0, 0, 1, 1, 0, 1, 0, 0], 10))
    found = fit("y ~ arm", data, family="bernoulli")
    found.write(tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "No problem was found" not in page
    assert re.search("Checks that passed:.* effect; means; precision;", page)
    assert "spread, because an outcome of 0 or 1 has only its mean to get wrong" in page
    assert "Not checked (spread): an outcome of 0 or 1" in repr(found)


def test_a_pattern_mixture_that_the_data_cannot_extend_says_so():
    """Those who leave are seen in weeks 0 and 1 only, and their slope is carried on to week 30."""
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"id": np.repeat(range(80), 3), "week": np.tile([0, 1, 30], 80)})
    rows = rows.assign(arm=rows["id"] % 2, y=rng.normal(size=240) + rng.normal(size=80)[rows["id"]])
    rows = rows[(rows["id"] >= 20) | (rows["week"] < 30)]
    terms = sm.SubjectEffects(), sm.PatternMixture()
    model = sm.Model("y ~ arm * week", *terms, subject="id", time="week", arm="arm")
    said = model.fit(rows, seed=1, chains=1, warmup=150, draws=300, progress=False).warnings
    assert any("the pattern mixture extends each pattern's course" in text for text in said)
