"""Historical controls. All the summaries here are made up, but for those of RBesT's manual."""

import numpy as np
import pandas as pd
import pytest
import small
from scipy import special, stats

import stanmm as sm
from stanmm.engines import ENGINES, Request
from stanmm.estimand.definition import Estimand
from stanmm.estimand.margins import margins
from stanmm.inference.pilot import fit_pilot
from stanmm.model.design import Design
from stanmm.stan.program import Program, write_program

COUNTS = pd.DataFrame(
    {"study": list("ABCDE"), "n": [80, 45, 120, 12, 60], "r": [17, 14, 31, 0, 11]}
)
MEANS = pd.DataFrame(
    {
        "study": list("AAABBCCC"),
        "week": [0, 4, 8, 0, 8, 0, 4, 8],
        "subjects": [90, 85, 70, 40, 40, 120, 110, 100],
        "m": [20.4, 17.5, 16.9, 19.1, 15.2, 20.9, 18.6, 16.4],
        "s": [4.1, 4.6, 5.0, 3.8, 4.4, 4.2, 4.4, 4.9],
        "e": [20, 36, 37, 12, 24, 25, 41, 55],
    }
)
SAMPLER = {"seed": 1, "chains": 2, "draws": 2000, "engine": "embedded", "progress": False}


def visits(subjects=60, shift=0.0):
    """Skewed errors and a covariate. The controls' means are 20, 18 and 16, plus `shift`."""
    rng, rows = np.random.default_rng(0), 3 * subjects
    table = pd.DataFrame({"id": np.arange(rows) // 3, "week": np.arange(rows) % 3 * 4})
    table["arm"] = np.where(table["id"] % 2, "drug", "control")
    table["age"], table["site"] = rng.normal(size=subjects)[table["id"]], table["id"] // 2 % 5
    noise = 3 * rng.normal(size=subjects)[table["id"]] + rng.gamma(4, 1.5, rows) + table["age"]
    noise -= noise.groupby([table["arm"], table["week"]]).transform("mean")
    table["y"] = 20 + shift - table["week"] * (0.5 + 0.3 * (table["id"] % 2)) + noise
    return table.assign(well=1 * (table["y"] < 17))


def repeated(formula="y ~ arm * C(week) + age + (1 | id)", *terms, table=MEANS, **settings):
    binary = formula.startswith("well")
    keys = {key: settings.pop(key) for key in sm.Historical.names() if key in settings}
    summary = {"events": "e"} if binary else {"mean": "m", "sd": "s"}
    return sm.Model(
        formula,
        sm.Historical(table, **summary | keys),
        *terms,
        **{"subject": "id", "time": "week", "arm": "arm", "reference": "control"}
        | {"family": "bernoulli" if binary else "gaussian"}
        | settings,
    )


def single(table, controls, treated, **settings):
    """A binary trial from each arm's (events, subjects)."""
    y = np.concatenate([np.arange(n) < r for r, n in (controls, treated)])
    arm = np.repeat(["control", "drug"], [controls[1], treated[1]])
    history = sm.Historical(table, subjects="n", events="r", **settings)
    model = sm.Model("y ~ arm", history, subject="id", arm="arm", family="bernoulli")
    return model.loaded(pd.DataFrame({"id": range(len(y)), "arm": arm, "y": 1 * y}))


def predicted_by_brute_force(counts, log_odds):
    """The prior's density on a grid, by sums over plain grids of every parameter."""
    mu, tau = np.linspace(-4, 2, 121)[:, None, None], np.arange(0.02, 4, 0.04)[:, None]
    kernel = stats.norm.pdf(log_odds, mu, tau)
    kernel /= kernel.sum(axis=2, keepdims=True)
    weight = (stats.norm.pdf(mu, 0, 2) * stats.norm.pdf(tau))[..., 0]
    for events, subjects in counts[["r", "n"]].to_numpy():
        weight = weight * (kernel @ stats.binom.pmf(events, subjects, special.expit(log_odds)))
    return np.einsum("mt,mtx->x", weight / weight.sum(), kernel)


LOG_ODDS = np.linspace(-12, 10, 441)


def test_the_prior_for_counts_is_that_of_the_binomial_meta_analysis():
    mixture = Design(single(COUNTS, (3, 12), (9, 20))).historical.history
    expected = np.cumsum(predicted_by_brute_force(COUNTS, LOG_ODDS))
    np.testing.assert_allclose(mixture.cdf(LOG_ODDS + 0.025), expected, atol=0.006)


def test_the_prior_for_several_visits_is_that_of_a_dense_calculation():
    prior, table = Design(repeated().loaded(visits())).historical, visits()
    wide = table.pivot(index=["id", "arm"], columns="week", values="y")
    within = (wide - wide.groupby("arm").transform("mean")).corr().to_numpy()
    visit, same = MEANS["week"].to_numpy() // 4, np.equal.outer(*[MEANS["study"].to_numpy()] * 2)
    n, s, y = (MEANS[name].to_numpy() for name in ("subjects", "s", "m"))
    errors = same * within[np.ix_(visit, visit)] * np.outer(s, s) / np.maximum.outer(n, n)
    pooled = [np.average(s[visit == v] ** 2, weights=n[visit == v] - 1) ** 0.5 for v in range(3)]
    X, found = np.eye(3)[visit], []
    for tau in np.arange(0.06, 9, 0.12):
        for omega in np.arange(0.06, 6, 0.12):
            between = tau**2 + omega**2 * np.eye(3)
            total = errors + same * (X @ between @ X.T) + 1e6 * X @ X.T  # a nearly flat prior
            gain = 1e6 * X.T @ np.linalg.inv(total)
            spread = np.linalg.inv(X.T @ np.linalg.solve(total - 1e6 * X @ X.T, X)) + between
            weight = np.exp(-(y @ np.linalg.solve(total, y) + np.linalg.slogdet(total)[1]) / 2)
            weight *= np.exp(-2 * (tau**2 + omega**2) / np.mean(pooled) ** 2)
            found.append((weight, gain @ y, spread))
    weights, means, spreads = map(np.array, zip(*found, strict=True))
    for row in ([0, 0, 1], [0, 1, 0], [-1, 0, 1]):
        centre, sd = means @ row, np.sqrt(spreads @ row @ row)
        at = centre.mean() + np.linspace(-4, 4, 17)
        expected = stats.norm.cdf(at[:, None], centre, sd) @ weights / weights.sum()
        np.testing.assert_allclose(
            prior.history.mapped(np.array([row])).cdf(at), expected, atol=0.01
        )


def test_more_visits_of_parallel_curves_do_not_add_worth():
    last = MEANS.query("week == 8").assign(m=[17.5, 14.5, 16])
    parallel = pd.concat([last.assign(week=week, m=last["m"] + 4 - week / 2) for week in (0, 4, 8)])
    one, three = (
        Design(repeated(table=table).loaded(visits())).historical for table in (last, parallel)
    )
    assert 0.7 < three.worth(2) / one.worth(0) < 1.2


def test_one_study_that_cannot_differ_is_worth_its_patients():
    one = pd.DataFrame({"subjects": [70], "m": [16], "s": [4.5], "e": [21]})
    for formula in ("y ~ arm * C(week)", "well ~ arm * C(week)"):
        history = {"time": 8, "heterogeneity": "half_normal(0.001)", "robust": 0}
        summary = {"events": "e"} if formula.startswith("well") else {"mean": "m", "sd": "s"}
        model = repeated(formula).to_dict()
        model["historical"] = {"file": one} | summary | history
        assert Design(sm.Model.from_dict(model).loaded(visits())).historical.worth(
            0
        ) == pytest.approx(70, rel=0.04)


DENSITIES = {
    "line": ("y ~ arm * week + age + (1 | site)", {}),
    "not robust": ("y ~ arm * C(week) + age + (1 | id)", {"robust": 0}),
    "binary": ("well ~ arm * C(week) + age + (1 + week | id) + (1 | site)", {}),
    "binary, one visit": ("well ~ arm * week + age", {"table": MEANS.query("week == 8")}),
}


@pytest.mark.parametrize(
    ("case", "plain", "engine"),
    [(case, plain, "embedded") for case in DENSITIES for plain in (False, True)]
    + [pytest.param("binary", False, "cmdstan", marks=pytest.mark.cmdstan)],
)
def test_stan_adds_the_priors_density_at_the_reported_margin(case, plain, engine):
    """Stan's density is compared with that of the same program without `[historical]`."""
    formula, settings = DENSITIES[case]
    design = Design(repeated(formula, **settings).loaded(visits(20)))
    prior, pilot, rng = design.historical, fit_pilot(design), np.random.default_rng(0)
    programs = [
        Program(one, write_program(one, plain)) for one in (design, design.without_historical())
    ]
    running = ENGINES[engine](programs[0].code, programs[0].data(pilot))
    run = running.sample(Request(int(rng.integers(99)), 4, 15, 1, 1, max_depth=3))
    draws = {name: values[:, 0] for name, values in run.draws.items()}
    alone = ENGINES["embedded"](programs[1].code, programs[1].data(pilot)).model
    points = ({name: draws[name][k] for name in programs[1].parameters} for k in range(4))
    added = run.statistics["lp"][:, 0] - [
        alone.log_prob_grad(alone.unconstrain(p))[0] for p in points
    ]

    def margin(shift):
        estimand = Estimand(tuple(prior.times[prior.free]), (design.family.main,))
        moved = draws | {"beta": draws["beta"] + shift * np.eye(draws["beta"].shape[1])[0]}
        found = margins(design, moved, estimand)[design.family.main][:, 0]
        return special.logit(found) if prior.binary else found

    expected = np.log((margin(1e-4) - margin(-1e-4)) / 2e-4).sum(axis=1) + special.logsumexp(
        [
            np.log(prior.shares[name] * weight)
            + stats.multivariate_normal.logpdf(margin(0), *normal)
            for name, part in prior.stated.items()
            for weight, *normal in zip(part.weights, part.means, part.covariances, strict=True)
        ],
        axis=0,
    )
    assert np.ptp(expected) > 0.01
    np.testing.assert_allclose(added - added[0], expected - expected[0], atol=2e-3)


@pytest.mark.parametrize(("controls", "conflict"), [((4, 16), False), ((24, 30), True)])
def test_the_posterior_is_that_of_a_grid(controls, conflict):
    fit = single(COUNTS, controls, (12, 24)).fit(**SAMPLER)
    p = special.expit(LOG_ODDS)
    parts = [0.8 * predicted_by_brute_force(COUNTS, LOG_ODDS), 0.2 * 0.05 * p * (1 - p)]
    parts = np.array(parts) * stats.binom.pmf(*controls, p)
    table, total = fit.historical_controls().set_index("source"), parts.sum()
    assert table.attrs["weight"] == pytest.approx(parts[0].sum() / total, abs=0.03)
    assert table.loc["with borrowing", "mean"] == pytest.approx(parts.sum(0) @ p / total, abs=0.012)
    assert table.loc["trial alone", "mean"] == pytest.approx(controls[0] / controls[1], abs=0.02)
    assert table.loc["D", ["lower", "upper"]].tolist() == pytest.approx([0, 1 - 0.025 ** (1 / 12)])
    effects = fit.borrowing().set_index("analysis")
    assert effects["direct"].tolist() == pytest.approx([0.5 - controls[0] / controls[1]] * 2)
    assert (effects["sd"]["with borrowing"] < 0.9 * effects["sd"]["trial alone"]) != conflict
    assert any("conflict with the historical" in text for text in fit.warnings) == conflict
    assert not any("disagrees" in text for text in fit.warnings)


def test_summaries_that_are_far_off_leave_the_controls_where_they_are():
    far = MEANS.query("week == 8").eval("m = m - 60")
    model = repeated("y ~ arm", table=far)
    table = model.fit(visits(30).query("week == 8"), **SAMPLER).historical_controls()
    assert table.set_index("source").loc["with borrowing", "mean"] == pytest.approx(16, abs=0.3)


def test_it_matches_rbest(real_data):
    model = single(real_data / "historical_placebo.csv", (1, 6), (14, 24))
    fit = model.fit(**SAMPLER | {"draws": 4000})
    table = fit.historical_controls()
    row = table[table["kind"].str.startswith("predicted")].iloc[0]
    figures = row[["mean", "sd", "lower", "upper"]].tolist()
    assert figures == pytest.approx([0.258, 0.084, 0.112, 0.459], abs=0.015)
    assert table.attrs["heterogeneity"] == pytest.approx(0.377, abs=0.01)
    assert [row["patients"], *table.attrs["worth"].values()] == pytest.approx([37, 26], abs=2)
    assert fit.effects()["p_positive"].item() == pytest.approx(0.991, abs=0.008)


def test_both_fits_are_saved_extended_and_drawn(tmp_path):
    fit = repeated().fit(visits(shift=9), **small.QUICK)
    assert any("the mean of control at week" in text for text in fit.warnings)
    fit.save(tmp_path / "fit.nc")
    loaded = sm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.borrowing(), fit.borrowing())
    assert len(loaded.extend(10, progress=False)._alone.draws["beta"]) == 2 * 160
    plot = sm.plot.historical(loaded)
    assert plot.data.query("source == 'B'")["mean"].tolist() == [19.1, 15.2]
    plot.draw()
    with pytest.raises(sm.InputError, match=r"would ignore \[historical\]"):
        fit.effects(variance="rubin")


def test_a_model_file_keeps_the_table_and_visit_labels_are_matched(tmp_path):
    labels = {0: "Baseline", 4: "Week 4", 8: "Week 8"}
    table, earlier = (one.assign(week=one["week"].map(labels)) for one in (visits(), MEANS))
    repeated("y ~ arm * week", table=earlier).loaded(table).to_toml(tmp_path / "model.toml")
    by_label = Design(sm.Model.from_toml(tmp_path / "model.toml").loaded()).historical
    by_number = Design(repeated().loaded(visits())).historical
    np.testing.assert_allclose(by_label.history.means, by_number.history.means)


@pytest.mark.parametrize(
    ("formula", "column", "value", "words"),
    [
        ("well ~ arm", "e", 41, "number of events"),
        ("well ~ arm", "e", 0.3, "not a share"),
        ("well ~ arm", "e", -1, "number of events"),
        ("y ~ arm", "subjects", 1, "2 or more"),
        ("y ~ arm", "s", 0, "above zero"),
        ("y ~ arm", "m", np.nan, "missing"),
        ("y ~ arm", "week", 6, "no visit 6"),
    ],
)
def test_an_impossible_summary_names_its_row(formula, column, value, words, tmp_path):
    table = MEANS.astype({column: float})
    table.loc[3, column] = value
    table.to_csv(tmp_path / "earlier.csv", index=False)
    with pytest.raises(sm.InputError, match=rf"earlier.csv, row 5, column '{column}'.*{words}"):
        repeated(formula, table=tmp_path / "earlier.csv").check(visits())


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: repeated(family="lognormal"), "needs family"),
        (lambda: repeated(family="bernoulli"), "needs events"),
        (lambda: repeated(censored={"lower": 10}), "censored"),
        (lambda: repeated("y ~ arm", sm.SubjectEffects(prior="dp")), '"dp"'),
        (lambda: repeated("y ~ arm", sm.Spline()), "spline"),
        (lambda: repeated("y ~ arm", sm.Stages("site")), "stages"),
        (lambda: repeated("well ~ arm", sm.Session("site", "car")), '"iid"'),
        (lambda: repeated("y ~ week", arm=None, reference=None), "two or more"),
        (lambda: repeated(table=MEANS.drop(columns="week")), "needs time"),
        (lambda: repeated(table=MEANS.assign(week=8)), "several rows for one visit"),
        (lambda: repeated("well ~ arm", table=MEANS.assign(e=1)), "too few events"),
        (lambda: repeated(robust=1), "below 1"),
    ],
)
def test_what_it_cannot_serve_is_refused(make, words):
    with pytest.raises(sm.InputError, match=words):
        make().check(visits())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"table": MEANS.assign(s=MEANS["s"] / 9)}, "not a standard error"),
        ({"reference": None, "categories": {"arm": ["drug", "control"]}}, "it comes first"),
        ({"heterogeneity": "half_normal(0.1)"}, "hardly differ"),
        ({"table": MEANS.drop(columns="study")}, "no column of studies"),
    ],
)
def test_likely_slips_are_warned_of(settings, words):
    assert words in " ".join(repeated(**settings).check(visits()).split())
    assert words not in " ".join(repeated().check(visits()).split())
