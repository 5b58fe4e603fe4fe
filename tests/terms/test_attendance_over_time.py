"""Membership terms with `time`. Their densities and margins are among the cases of small.py."""

import numpy as np
import pandas as pd
import pytest
import small
from scipy import optimize

import stanmm as sm
from stanmm.model.design import Design

START = pd.to_datetime(["2024-01-01", "2024-03-11", "2024-02-05", "2024-06-03"])
VISITS = pd.DataFrame(
    {
        "id": np.repeat([1, 2, 3, 4], 3),
        "arm": np.repeat(["group", "group", "usual", "usual"], 3),
        "day": np.tile([0, 14, 28], 4),
        "y": [5, 3, 2, 6, 4, np.nan, 5, 6, 4, 7, 5, 6.0],
    }
)
ATTENDED = pd.DataFrame({"id": [1, 1, 1, 2, 2], "s": [1, 2, 3, 2, 3], "day": [7, 14, 21, 1, 20]})


def dated(table):
    return table.assign(day=START[table["id"] - 1] + pd.to_timedelta(table["day"], "D").array)


def model_of(attended=ATTENDED, **settings):
    term = sm.Membership(attended, "s", **{"time": "day"} | settings)
    return sm.Model("y ~ arm", term, subject="id", time="day", arm="arm", reference="usual")


def weights(visits=VISITS, attended=ATTENDED, **settings):
    """Those of the first subject's three visits, and the second's two."""
    (bound,) = Design(model_of(attended, **settings).loaded(visits)).elements
    return bound.on_rows.toarray()[:5]


MEANS = np.array([[0, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3], [0, 0, 0], [0, 1, 0]])


def test_a_visit_counts_the_attendances_at_or_before_it():
    np.testing.assert_allclose(weights(), MEANS)
    np.testing.assert_allclose(weights(accumulate="sum"), MEANS > 0)
    np.testing.assert_allclose(weights(accumulate="latest")[1:3], np.eye(3)[1:])
    faded = weights(accumulate="sum", half_life=7)[1:3]
    np.testing.assert_allclose(faded, [[1 / 2, 1, 0], [1 / 8, 1 / 4, 1 / 2]])


def test_dates_count_from_each_subjects_own_first_visit():
    np.testing.assert_allclose(weights(dated(VISITS), dated(ATTENDED)), MEANS)
    np.testing.assert_allclose(weights(dated(VISITS), ATTENDED), MEANS)


def test_times_can_be_visit_labels_or_come_from_the_table_of_elements():
    labels = {0: "Before", 14: "During", 28: "After"}
    visits = VISITS.assign(day=pd.Categorical(VISITS["day"].map(labels), labels.values()))
    by_label = ATTENDED.assign(day=["During", "During", "After", "During", "After"])
    np.testing.assert_allclose(weights(visits, by_label), MEANS)
    with pytest.raises(sm.InputError, match="do not say when they were"):
        weights(visits)
    listed = pd.DataFrame({"s": [1, 2, 3], "day": [7, 14, 21]})
    np.testing.assert_allclose(weights(attended=ATTENDED[["id", "s"]], elements=listed), MEANS)


@pytest.mark.parametrize(
    ("attended", "settings", "message"),
    [
        (ATTENDED.assign(day=[7, None, 21, 1, 20]), {}, "row 2.*has no time"),
        (ATTENDED.assign(day=[7, 14, 210, 1, 20]), {}, "row 3.*at time 210 is far from the visits"),
        (ATTENDED.assign(day=[7, 14, 21, -90, 20]), {}, "row 4.*far from the visits"),
        (ATTENDED.assign(day=30), {}, "no outcome comes after an attendance"),
        (ATTENDED.assign(s=1, day=7), {}, "twice at one time"),
        (dated(ATTENDED), {}, "these are dates, but the visits' 'day' are not"),
        (ATTENDED, {"time": None, "half_life": 7}, "half_life needs time"),
        (ATTENDED, {"half_life": 0}, "above 0"),
        (ATTENDED, {"accumulate": "total"}, "accumulate"),
        (ATTENDED, {"by_cluster": True}, "time cannot go with by_cluster"),
    ],
)
def test_refusals(attended, settings, message):
    with pytest.raises(sm.InputError, match=message):
        weights(attended=attended, **settings)


@pytest.fixture(scope="module")
def trial():
    return sm.simulate.weekly_groups(seed=3)


def weekly(trial, **settings):
    term = sm.Membership(trial.attendance, "session", group="group", **settings)
    roles = {"subject": "client", "time": "week", "arm": "arm", "reference": "usual"}
    return sm.Model("score ~ C(week)", sm.SubjectEffects(), term, **roles)


@pytest.fixture(scope="module")
def fit(trial):
    model = weekly(trial, time="week", accumulate="sum", half_life=12)
    return model.fit(trial.visits, **small.QUICK | {"draws": 400})


def dense_weights(trial, clients, weeks):
    attended, found = trial.attendance, []
    for client, week in zip(clients, weeks, strict=True):
        own = attended[(attended["client"] == client) & (attended["week"] <= week)]
        found.append(np.bincount(own["session"] - 1, 0.5 ** ((week - own["week"]) / 12), 200))
    return np.array(found)


def test_the_effect_is_that_of_maximum_likelihood_with_a_dense_covariance(trial, fit):
    """The effect averages over everyone in the arm, those who missed the visit too."""
    rows = trial.visits.dropna()
    y, W = rows["score"].to_numpy(), dense_weights(trial, rows["client"], rows["week"])
    X = np.column_stack([pd.get_dummies(rows["week"], dtype=float), W.sum(axis=1)])
    pieces = np.array([np.eye(len(y)), np.equal.outer(*[rows["client"].to_numpy()] * 2), W @ W.T])

    def solved(log_sds):
        V = np.tensordot(np.exp(2 * log_sds), pieces, 1)
        weighted = np.linalg.solve(V, np.column_stack([X, y]))
        variance = np.linalg.inv(X.T @ weighted[:, :-1])
        beta = variance @ X.T @ weighted[:, -1]
        loss = np.linalg.slogdet(V)[1] + (y - X @ beta) @ (weighted @ np.append(-beta, 1))
        return loss, beta[-1], variance[-1, -1] ** 0.5

    best = optimize.minimize(lambda x: solved(x)[0], np.log([3, 5, 0.5]), method="L-BFGS-B").x
    (_, per_session, error), summary = solved(best), fit.summary()
    assert summary.loc["sigma", "mean"] == pytest.approx(np.exp(best[0]), rel=0.02)
    assert summary.loc["sd[subject:Intercept]", "mean"] == pytest.approx(np.exp(best[1]), rel=0.04)
    treated = trial.visits.query("arm == 'group'")["client"].unique()
    for row in fit.effects(times=[4, 12]).itertuples():
        dose = dense_weights(trial, treated, [row.time] * len(treated)).sum(axis=1)
        sd = np.hypot(error * dose.mean(), per_session * dose.std() / len(dose) ** 0.5)
        assert row.mean == pytest.approx(per_session * dose.mean(), abs=0.3 * sd)
        assert row.sd == pytest.approx(sd, rel=0.25)
    assert fit.effects(times=[0])["sd"].item() < 1e-9


def test_a_new_subject_is_predicted_from_what_they_attended_by_then(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = sm.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.effects(), fit.effects())
    rows = pd.DataFrame({"client": "new", "arm": "group", "week": [0, 4, 12]})
    sessions = fit.design.elements[0].graph.labels[1:3]
    attended = pd.DataFrame({"client": "new", "session": sessions, "group": 1, "week": [4, 6]})
    given, nothing = (
        loaded.predict(rows, kind="mean", attendance=table, summary=False, draws=800).to_numpy()
        for table in ({"session": attended}, None)
    )
    each = fit.draws["membership_effect"][:, 1:3] + fit.draws["beta"][:, -1:]
    expected = np.array([[0, 0], [1, 0], 0.5 ** (np.array([8, 6]) / 12)]) @ each.T
    np.testing.assert_allclose(given - nothing, expected, atol=1e-6)


def test_the_plot_has_sessions_and_visits_on_one_axis(trial, fit):
    table = sm.plot.attendance(fit).data
    one = table[table["subject"] == "1"].groupby("event", observed=True)["time"].agg(sorted)
    assert one["session"] == trial.attendance.query("client == 1")["week"].tolist()
    assert one["outcome measured"] == trial.visits.dropna().query("client == 1")["week"].tolist()


def test_a_known_subjects_date_counts_from_their_own_start_in_a_prediction():
    fit = model_of(dated(ATTENDED)).fit(dated(VISITS), **small.QUICK | {"warmup": 30, "draws": 10})
    assert fit.predict(dated(VISITS).iloc[[2]])["time"].item() == 28
    with pytest.raises(sm.InputError, match="attendance is for new subjects"):
        fit.predict(dated(VISITS), attendance=dated(ATTENDED))


def test_attendance_in_weeks_beside_visits_in_days_is_questioned():
    visits = VISITS.assign(day=VISITS["day"].map({0: "Day 0", 14: "Week 2", 28: "Week 4"}))
    in_weeks = model_of(ATTENDED.assign(day=ATTENDED["day"] / 7))
    assert "are read as days" in in_weeks.check(visits)
    assert "are read as days" not in in_weeks.replace(time_unit="weeks").check(visits)
    assert "are read as days" not in model_of().check(visits)
