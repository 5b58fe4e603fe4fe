"""Each plot draws the right numbers, which are worked out here from the raw rows or the draws."""

import copy
import functools
import inspect
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import small
import statsmodels.formula.api as smf
import trials

import stanmm as sm
from stanmm.posterior.study_results import StudyResults

ROWS = small.VISITS.dropna(subset="y")
PEOPLE = small.VISITS.groupby("id")[["arm", "age", "stay"]].first()
BAND = {"y": "mean", "ymin": "lower", "ymax": "upper"}
RIBBON = {"x": "time", "ymin": "lower", "ymax": "upper"}
SEGMENT = {"x": "lower", "xend": "upper"}
MEANS = ["mean[session]", "mean[session:time]"]
POSITIONS = [1, 2, 3, 4, 1, 2, 3, 1]  # of the elements within their groups


class Drawn:
    """A plot that has been drawn, with the coordinates that each layer handed to Matplotlib."""

    def __init__(self, plot):
        self.data, drawn = plot.data, copy.deepcopy(plot)
        drawn.draw().draw_without_rendering()
        self.layers = [(type(layer.geom).__name__, layer.data) for layer in drawn.layers]

    def labels(self, expected, *keys):
        """The plot's table has the expected numbers in the rows that `keys` name."""
        ours, theirs = (
            t.astype({k: float if t[k].dtype.kind in "if" else str for k in keys})
            .set_index(list(keys))
            .sort_index()
            for t in (self.data, expected)
        )
        pd.testing.assert_frame_equal(ours[list(theirs)], theirs, check_dtype=False, atol=1e-5)

    def shows(self, geom, expected, **columns):
        """The last layer of that kind has the expected coordinates, and no others."""
        layer = dict(self.layers)[f"geom_{geom}"]
        ours, theirs = (
            t.to_numpy(float) for t in (layer[list(columns)], expected[list(columns.values())])
        )
        same = np.isclose(ours[:, None], theirs, rtol=1e-5, atol=1e-5).all(axis=2)
        assert len(ours) == len(theirs) > 0
        assert same.any(axis=0).all() and same.any(axis=1).all(), (ours, theirs)


def summarised(draws, **labels):
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return labels | {"mean": np.mean(draws), "lower": lower, "upper": upper}


def line(fit, arm, time, age=None, part=""):
    """Draws of the fixed effects' share of the predictor, by default at the subjects' mean age."""
    age, active = PEOPLE["age"].mean() if age is None else age, arm == "active"
    weights = {"Intercept": 1, "time": time, "age": age}
    weights |= {"arm[T.active]": active, "arm[T.active]:time": active * time}
    return sum(fit.quantities[part + name].ravel() * w for name, w in weights.items())


def gap(fit, time):
    return line(fit, "active", time) - line(fit, "control", time)


def own_line(fit, subject, time):
    level, slope = fit.draws["subject_effect"][:, subject - 1].astype(float).T
    return line(fit, time=time, **PEOPLE.loc[subject, ["arm", "age"]]) + level + slope * time


def grid(plot):
    """The times at which a curve is drawn, which must span the trial."""
    times = np.unique(plot.data["time"])
    assert (times[0], times[-1]) == (0, 6) and len(times) > 10
    return times


@pytest.fixture(scope="module")
def short():
    """Fits with so few draws that no plot thins them, which makes the comparisons exact."""

    @functools.cache
    def fit(case):
        terms, settings = small.CASES[case]
        return small.model(*terms, **settings).fit(small.VISITS, **small.QUICK | {"draws": 50})

    return fit


def test_every_plot_is_tested_here():
    tested = set(re.findall(r"Drawn\(\s*sm\.plot\.(\w+)\(", Path(__file__).read_text("utf-8")))
    functions = {name for name in sm.plot.__all__ if inspect.isfunction(getattr(sm.plot, name))}
    assert functions - tested == set()


def test_observed():
    plot = Drawn(sm.plot.observed(small.model(), small.VISITS))
    expected = pd.DataFrame(
        {"arm": arm, "time": time, "mean": np.mean(y), "se": np.std(y, ddof=1) / len(y) ** 0.5}
        for (arm, time), y in ROWS.groupby(["arm", "time"])["y"]
    ).fillna(0)
    plot.labels(expected, "arm", "time")
    expected = expected.eval("lower = mean - se").eval("upper = mean + se")
    plot.shows("pointrange", expected, x="time", **BAND)
    with pytest.raises(AssertionError):
        plot.shows("pointrange", expected, x="time", y="mean", ymin="upper", ymax="lower")
    swapped = expected.replace({"active": "control", "control": "active"})
    with pytest.raises(AssertionError):
        plot.labels(swapped[["arm", "time", "mean"]], "arm", "time")


def test_histogram():
    plot = Drawn(sm.plot.histogram(small.model(family="two_part"), small.VISITS, bins=8))
    cost = small.VISITS["cost"].dropna()
    counts = pd.cut(cost, np.linspace(0, cost.max(), 9)).value_counts(sort=False)
    edges = np.arange(-1, 9) * cost.max() / 8  # the zeros' bar stands left of zero
    expected = pd.DataFrame({"a": edges[:-1], "b": edges[1:], "n": [(cost == 0).sum(), *counts]})
    plot.shows("rect", expected, xmin="a", xmax="b", ymax="n")
    assert plot.data.query("values == 'zero'")["count"].tolist() == [(cost == 0).sum()]


@pytest.mark.parametrize(("bins", "width"), [(30, 1), (8, 3)])
def test_each_bar_of_a_histogram_spans_equally_many_whole_numbers(bins, width):
    days = pd.DataFrame({"id": range(44), "arm": ["a", "b"] * 22, "y": np.arange(44) // 2})
    model = sm.Model("y ~ arm", subject="id", arm="arm", reference="a")
    bars = sm.plot.histogram(model, days, bins=bins).data
    assert bars["count"].tolist() == [2 * width] * (21 // width) + [2]
    assert bars["right"].tolist() == [*np.arange(width + 0.5, 22, width), 0.5]
    assert sm.plot.histogram(model, days, bins=[0, 11, 22]).data["count"].tolist() == [20, 22, 2]
    with pytest.raises(sm.InputError, match="1 bar or more"):
        sm.plot.histogram(model, days, bins=0)


def test_attendance():
    plot = Drawn(sm.plot.attendance(small.model(small.membership()), small.VISITS))
    expected = small.ATTENDANCE.sort_values(["session", "id"])
    expected["position"] = expected["session"] - expected["group"].map({"a": 0, "b": 4, "c": 7})
    expected["entry"] = [
        list(dict.fromkeys(expected["id"][expected["group"] == row.group])).index(row.id) + 1
        for row in expected.itertuples()
    ]
    plot.shows("tile", expected, x="position", y="entry")
    labels = expected.astype({"id": str, "session": str}).rename(
        columns={"id": "subject", "session": "element", "dose": "weight"}
    )
    plot.labels(labels.drop(columns="group"), "subject", "element")


def test_growth_by_arm(short):
    fits = {"a": short("gaussian-dp"), "b": short("gaussian-normal")}
    plot = Drawn(sm.plot.growth(fits))
    expected = pd.DataFrame(
        summarised(line(fit, arm, time), fit=name, arm=arm, time=time)
        for name, fit in fits.items()
        for arm in ("control", "active")
        for time in grid(plot)
    )
    plot.labels(expected, "fit", "arm", "time")
    plot.shows("line", expected, x="time", y="mean")
    plot.shows("ribbon", expected, **RIBBON)
    means = ROWS.groupby(["arm", "time"], as_index=False)["y"].mean()
    plot.shows("point", pd.concat([means] * 2), x="time", y="y")


@pytest.mark.parametrize("cases", [["gaussian-normal"], ["gaussian-normal", "gaussian-dp"]])
def test_growth_of_subjects_in_the_order_asked_for(cases, short):
    plot = Drawn(sm.plot.growth({case: short(case) for case in cases}, subjects=[7, 2, 10]))
    expected = pd.DataFrame(
        summarised(own_line(short(case), subject, time), fit=case, subject=str(subject), time=time)
        for case in cases
        for subject in (7, 2, 10)
        for time in grid(plot)
    )
    plot.labels(expected, "fit", "subject", "time")
    plot.shows("line", expected, x="time", y="mean")
    plot.shows("point", ROWS.query("id in (7, 2, 10)"), x="time", y="y")
    assert list(plot.data["panel"].cat.categories) == ["7 (active)", "2 (control)", "10 (control)"]


@pytest.mark.parametrize("by", ["cluster", {1: "x", 2: "x", 3: "x", 5: "y"}], ids=str)
def test_growth_by_group(by, short):
    fit = short("gaussian-dp")
    plot = Drawn(sm.plot.growth(fit, by=by))
    if by == "cluster":
        by = {int(subject): f"cluster {k}" for subject, k in fit.partition().items()}
    expected = pd.DataFrame(
        {"subject": str(subject), "time": time, "mean": own_line(fit, subject, time).mean()}
        | {"arm": PEOPLE["arm"][subject], "group": f"{g} (n = {list(by.values()).count(g)})"}
        for subject, g in by.items()
        for time in grid(plot)
    )
    plot.labels(expected, "group", "arm", "subject", "time")
    means = expected.groupby(["group", "arm", "time"], as_index=False)["mean"].mean()
    plot.shows("line", means, x="time", y="mean")


def test_effects(short):
    fits = {"a": short("gaussian-dp"), "b": short("gaussian-normal")}
    plot = Drawn(sm.plot.effects(fits, times=[1, 3]))
    expected = pd.DataFrame(
        summarised(gap(fit, time), fit=name, time=time, contrast="active - control")
        for name, fit in fits.items()
        for time in (1, 3)
    )
    plot.labels(expected, "fit", "contrast", "time")
    plot.shows("pointrange", expected, **BAND)


def test_contrasts(short):
    fit = short("gaussian-normal")
    plot = Drawn(sm.plot.contrasts(fit, arms=("control", "active")))
    expected = pd.DataFrame(
        summarised(-gap(fit, time), contrast="control - active", time=time) for time in grid(plot)
    )
    plot.labels(expected, "contrast", "time")
    plot.shows("line", expected, x="time", y="mean")
    plot.shows("ribbon", expected, **RIBBON)


def test_profiles(short):
    fit, parts = short("two_part-normal"), {"log_odds": "positive.", "log_amount": "amount."}
    plot = Drawn(sm.plot.profiles(fit, list(parts)))
    expected = pd.DataFrame(
        summarised(line(fit, arm, time, part=part), scale=scale, arm=arm, time=time)
        for scale, part in parts.items()
        for arm in ("control", "active")
        for time in grid(plot)
    )
    plot.labels(expected, "scale", "arm", "time")
    plot.shows("ribbon", expected, **RIBBON)


def test_curves_are_drawn_only_at_visits_where_a_covariate_changes():
    model = sm.Model("y ~ arm * time + room", subject="id", time="time", arm="arm")
    fit = model.fit(small.VISITS, **small.QUICK)
    for plot in (sm.plot.profiles(fit), sm.plot.contrasts(fit)):
        assert set(plot.data["time"]) == set(small.VISITS["time"])


def test_intervals(short):
    fits = {case: short(case) for case in ("gaussian-normal", "gaussian-none")}
    plot = Drawn(sm.plot.intervals(fits, "time"))
    expected = pd.DataFrame(summarised(f.quantities["time"], fit=name) for name, f in fits.items())
    plot.labels(expected, "fit")
    # The model with subject effects has the lower deviance, which puts it at the top.
    plot.shows("segment", expected.assign(height=[2, 1]), y="height", **SEGMENT)
    plot.shows("point", expected, x="mean")


def element_draws(fit):
    """[draw, element, effect], with the mean that the fixed effects hold added back."""
    effects = fit.draws["membership_effect"].reshape(100, 8, -1)
    means = [fit.quantities[name].ravel() for name in MEANS[: effects.shape[2]]]
    return effects + np.column_stack(means)[:, None]


@pytest.mark.parametrize("cases", [["car-scalar", "iid-scalar"], ["iid-vector"]])
def test_elements(cases, short):
    plot = Drawn(sm.plot.elements({case: short(case) for case in cases}))
    expected = pd.DataFrame(
        summarised(draws, fit=case, element=str(s + 1), effect=effect, position=POSITIONS[s])
        | {"panel": f"group {small.GROUP_OF[s + 1]}"}
        for case in cases
        for s in range(8)
        for effect, draws in zip(
            ["Intercept", "time"], element_draws(short(case))[:, s].T, strict=False
        )
    )
    plot.labels(expected, "fit", "panel", "element", "effect")
    plot.shows("point", expected, x="position", y="mean")
    if len(cases) == 1:
        plot.shows("ribbon", expected, **RIBBON | {"x": "position"})


def in_clusters(fit):
    """For each cluster, the mean over its subjects of their atoms' effects of the elements."""
    effects, means = fit.draws["membership_effect"], [fit.quantities[n].ravel() for n in MEANS]
    own = effects[np.arange(100)[:, None], fit.draws["cluster"]].astype(float)
    own += np.column_stack(means)[:, None, None]
    labels = fit.partition().to_numpy()
    return {f"cluster {k}": own[:, labels == k].mean(axis=1) for k in np.unique(labels)}


def test_elements_by_cluster(short):
    fit = short("ddp-iid")
    plot = Drawn(sm.plot.elements(fit))
    expected = pd.DataFrame(
        summarised(draws[:, s, d], cluster=name, element=str(s + 1), effect=effect, place=s + 1)
        for name, draws in in_clusters(fit).items()
        for s in range(8)
        for d, effect in enumerate(["Intercept", "time"])
    )
    plot.labels(expected, "cluster", "element", "effect")
    plot.shows("ribbon", expected, **RIBBON | {"x": "place"})


@pytest.mark.parametrize("case", ["iid-vector", "ddp-iid"])
def test_trajectories(case, short):
    fit, by_cluster = short(case), case == "ddp-iid"
    plot = Drawn(sm.plot.trajectories(fit))
    expected = pd.DataFrame(
        {"element": str(s + 1), "time": time, "mean": np.mean(draws[:, s] @ [1, time])}
        | ({"cluster": name} if by_cluster else {})
        for name, draws in (in_clusters(fit) if by_cluster else {"": element_draws(fit)}).items()
        for s in range(8)
        for time in grid(plot)
    )
    plot.labels(expected, *expected.columns.drop("mean"))
    plot.shows("line", expected, x="time", y="mean")


@pytest.mark.parametrize("prior", [False, True])
def test_check(prior):
    """The bars have a closed form, given many subjects or priors that fix the parameters."""
    rows = trials.long(400, [0, 6])
    rows["y"] = np.random.default_rng(0).normal(3 + rows["month"], 2)
    given = {"Intercept": "normal(1, 0.001)", "month": "normal(0, 0.001)"}
    fixed = {"coefficients": given, "residual_sd": "lognormal(0, 0.001)"}
    fit = trials.fit("y ~ month", rows, **fixed if prior else {})
    plot = Drawn(sm.plot.check(fit, prior=prior))
    cells = rows.groupby(["arm", "month"], as_index=False)["y"].mean()
    cells = cells.set_axis(["arm", "time", "observed"], axis=1)
    plot.labels(cells, "arm", "time")
    plot.shows("point", cells, x="time", y="observed")
    plot.shows("linerange", plot.data, **RIBBON)
    # A replicate's mean of 200 rows has their noise, and the error of a fitted mean of 400.
    visit_mean = rows.groupby("month")["y"].transform("mean")
    sd = 200**-0.5 if prior else (rows["y"] - visit_mean).std() * (1 / 200 + 1 / 400) ** 0.5
    centre = 1 if prior else plot.data["time"].map(rows.groupby("month")["y"].mean())
    quantile_error = 2.67 * sd / 400**0.5  # of a normal's 2.5% point, from 400 effective draws
    for end, z in (("lower", -1.96), ("upper", 1.96)):
        np.testing.assert_allclose(plot.data[end], centre + z * sd, atol=4.5 * quantile_error)


def test_clusters(short):
    fit = short("gaussian-dp")
    counts = pd.Series([len(set(labels)) for labels in fit.draws["cluster"]])
    expected = counts.value_counts(normalize=True).reset_index()
    Drawn(sm.plot.clusters(fit)).shows("col", expected, x="index", y="proportion")


def test_trace(short):
    fit = short("gaussian-normal")
    plot = Drawn(sm.plot.trace(fit, ["sigma"]))
    expected = pd.DataFrame({"chain": np.repeat(["1", "2"], 50), "draw": [*range(50)] * 2})
    expected["value"] = fit.draws["sigma"]
    plot.labels(expected, "chain", "draw")
    plot.shows("line", expected, x="draw", y="value")
    ess, chosen = fit.summary()["ess_bulk"], sm.plot.trace(fit).data["name"].unique().tolist()
    assert len(chosen) == 4 and ess[chosen].max() <= ess.drop(chosen).min()


def test_sensitivity(short):
    fit = short("gaussian-none")
    plot = Drawn(sm.plot.sensitivity(fit, "time", -0.5))
    draws, prior_sd = fit.quantities["time"], 0.5 / 1.644854
    precision = 1 / draws.var() + prior_sd**-2
    rows = ROWS.assign(active=1 * (ROWS["arm"] == "active"))
    means = {
        "vague": draws.mean(),
        "sceptical": draws.mean() / draws.var() / precision,
        "enthusiastic": (draws.mean() / draws.var() - 0.5 / prior_sd**2) / precision,
        "classical": smf.ols("y ~ active * time + age", rows).fit().params["time"],
    }
    expected = pd.DataFrame({"prior": list(means), "mean": means.values(), "y": [0, -1, -2, -3]})
    plot.labels(expected[["prior", "mean"]], "prior")
    plot.shows("point", expected, x="mean", y="y")
    plot.shows("segment", plot.data, **SEGMENT)


def test_subgroups():
    rows = trials.long(80, [0]).assign(sex=lambda d: np.where(d["id"] % 4 < 2, "f", "m"))
    rows["y"] = np.random.default_rng(0).normal(2 * (rows["arm"] == "tx") * (rows["sex"] == "m"))
    fit = trials.fit("y ~ arm * sex", rows)
    women, more = fit.quantities["arm[T.tx]"], fit.quantities["arm[T.tx]:sex[T.m]"]
    shares = {3: (rows["sex"] == "m").mean(), 2: 0, 1: 1}  # of men, by the height of the row
    expected = pd.DataFrame(summarised(women + s * more, height=h) for h, s in shares.items())
    Drawn(sm.plot.subgroups(fit, by="sex")).shows("segment", expected, y="height", **SEGMENT)


def test_historical():
    rows = trials.long(40, [0]).assign(y=np.random.default_rng(0).normal(10, 3, 40))
    earlier = pd.DataFrame({"study": ["A", "B"], "subjects": [36, 9], "m": [9, 11], "s": [3, 3]})
    fit = trials.fit("y ~ arm", rows, sm.Historical(earlier, mean="m", sd="s"))
    plot = Drawn(sm.plot.historical(fit))
    half = np.array([2.030108 * 3 / 6, 2.306004 * 3 / 3])  # t quantiles times standard errors
    own = {"trial alone": fit._alone, "with borrowing": fit}
    expected = pd.concat(
        [
            earlier.assign(lower=earlier["m"] - half, upper=earlier["m"] + half, height=[0, -1]),
            plot.data.query("estimate == 'prediction'").assign(height=-2),
            pd.DataFrame(
                summarised(one.quantities["Intercept"], height=-3 - k)
                for k, one in enumerate(own.values())
            ),
        ]
    )
    plot.shows("segment", expected, y="height", **SEGMENT)


def test_forest():
    rows = trials.long(90, [0]).assign(study=lambda d: np.where(d["id"] < 30, "A", "B"))
    rows["y"] = np.random.default_rng(0).normal(2 * (rows["arm"] == "tx"))
    fit, name = trials.fit("y ~ arm", rows, sm.Stages("study")), "arm[T.tx]"
    own = {study: one.quantities[name] for study, one in fit.fits.items()}
    own["pooled, stage 2"] = (30 * own["A"] + 60 * own["B"]) / 90
    plot = Drawn(sm.plot.forest(fit))
    expected = pd.DataFrame(summarised(draws, row=row, name=name) for row, draws in own.items())
    plot.labels(expected, "row", "name")
    plot.shows("segment", expected.assign(height=[0, -1, -2]), y="height", **SEGMENT)
    classical = Drawn(sm.plot.forest(fit, classical=True)).data.query("estimate == 'classical'")
    means = rows.groupby(["arm", "study"])["y"].mean()
    assert classical.set_index("row")["mean"][["A", "B"]].tolist() == pytest.approx(
        (means["tx"] - means["uc"]).tolist()
    )


def test_tipping_point():
    """A quarter of the treated arm leave, so each unit of delta adds a quarter to the effect."""
    rng, rows = np.random.default_rng(0), trials.long(400, [0, 6])
    rows["y"] = rng.normal(-0.5 * rows["month"] * (rows["arm"] == "tx"), 3)
    rows = rows[(rows["id"] % 8 != 1) | (rows["month"] == 0)]
    fit = trials.fit("y ~ arm * month", rows, sm.SubjectEffects())
    plot = Drawn(sm.plot.tipping_point(fit, deltas=[0, 4, 8]))
    expected = pd.DataFrame(fit.effects([6], delta=d).iloc[0] for d in (0, 4, 8))
    expected["delta"] = [0, 4, 8]
    plot.shows("line", expected, x="delta", y="mean")
    plot.shows("ribbon", expected, **RIBBON | {"x": "delta"})
    share_error = (0.25 * 0.75 / 200 / 600) ** 0.5  # the mean of 600 draws of the share who left
    np.testing.assert_allclose(np.diff(plot.data["mean"]) / 4, 0.25, atol=4.5 * share_error)
    (mark,) = dict(plot.layers)["geom_vline"]["xintercept"]
    assert fit.effects([6], delta=mark)["upper"].item() == pytest.approx(0, abs=1e-6)


def test_study():
    rows = pd.DataFrame({"mean": [0.1, 0.5, 0.9, 0.35, 0.45, 0.8], "sd": 0.15, "truth": 0.4})
    rows = rows.eval("lower = mean - 0.25").eval("upper = mean + 0.25")
    rows = rows.assign(scenario="s", model="m", name="slope", dbar=0.0, warned=False)
    failures = pd.DataFrame(columns=["scenario", "model", "error"])
    plot = Drawn(sm.plot.study(StudyResults(rows, failures)))
    measures = {
        "bias": rows["mean"] - 0.4,
        "coverage": 1.0 * rows.eval("lower <= 0.4 <= upper"),
        "power": 1.0 - rows.eval("lower <= 0 <= upper"),
    }
    expected = pd.DataFrame(
        {"measure": name, "value": values.mean(), "mcse": values.std() / 6**0.5}
        for name, values in measures.items()
    )
    plot.labels(expected, "measure")
    expected = expected.eval("lower = value - 2 * mcse").eval("upper = value + 2 * mcse")
    plot.shows("pointrange", expected, **BAND | {"y": "value"})
