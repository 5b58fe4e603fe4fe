"""Graphs, weights and bases, and the combinations that are refused."""

import numpy as np
import pandas as pd
import pytest
import small
from scipy import integrate

import stanmm as sm
from stanmm.terms.spline import osullivan


def graph_of(graph, **settings):
    return small.design(small.membership("car", graph=graph, **settings)).terms[0].graph


def dense():
    W = np.zeros((8, 8))
    W[small.EDGES["from"] - 1, small.EDGES["to"] - 1] = small.EDGES["weight"]
    return W + W.T


def test_every_way_of_giving_a_graph_means_the_same(tmp_path):
    labelled = pd.DataFrame(dense(), range(1, 9), range(1, 9))
    labelled.to_csv(tmp_path / "matrix.csv")
    both = pd.concat([small.EDGES, small.EDGES.rename(columns={"from": "to", "to": "from"})])
    for graph in (small.EDGES, both, dense(), labelled.iloc[::-1], tmp_path / "matrix.csv"):
        found = graph_of(graph)
        np.testing.assert_array_equal(found.weights.toarray(), dense())
        assert list(np.bincount(found.island)) == [4, 3, 1]


@pytest.mark.parametrize(
    ("cell", "value", "message"),
    [
        ((0, 1), 5, "asymmetric: 1 to 2 is 5"),
        ((0, 7), 1, "asymmetric"),
        ((0, 1), -1, "negative"),
        ((2, 2), 1, "own neighbour"),
    ],
)
def test_impossible_weights_are_refused_by_name(cell, value, message):
    W = dense()
    W[cell] = value
    with pytest.raises(sm.InputError, match=message):
        graph_of(W)


def test_an_element_that_only_the_graph_names_joins_its_neighbours_group():
    term = sm.Membership(small.ATTENDANCE, "session", "car", group="group", graph=small.EDGES)
    design = small.design(term)
    assert design.terms[0].graph.labels == list("12345678")
    assert any("nobody attended" in note for note in design.notes())


def test_weights_are_equal_within_the_chosen_rows():
    block = small.design(
        sm.Membership(small.ATTENDANCE, "session", group="group", where={"group": ["a", "c"]})
    ).terms[0]
    assert block.graph.labels == ["1", "2", "4", "8"]
    assert set(block.weights.sum(axis=1).round(12)) == {0, 1}


@pytest.mark.parametrize(
    "spell",
    [
        str,
        "S{}".format,
        lambda s: f"{s + 12}/0{1 + s // 6}/2021",
        lambda s: pd.Timestamp(2021, 1, s),
    ],
)
def test_session_ten_follows_session_nine(spell):
    rows = pd.DataFrame({"id": range(12, 0, -1), "session": [spell(s) for s in range(12, 0, -1)]})
    block = small.design(sm.Membership(rows, "session", "car")).terms[0]
    np.testing.assert_array_equal(block.weights.toarray(), np.eye(12))


def test_sessions_numbered_within_groups_need_nested():
    rows = pd.DataFrame({"id": [1, 2, 3, 4], "session": [1, 2, 1, 2], "group": list("aabb")})
    with pytest.raises(sm.InputError, match="nested = true"):
        small.design(sm.Membership(rows, "session", group="group"))
    block = small.design(sm.Membership(rows, "session", group="group", nested=True)).terms[0]
    assert block.graph.labels == ["a/1", "a/2", "b/1", "b/2"]


def test_the_smooth_basis_penalises_curvature():
    basis = osullivan(np.array([1.0, 2.5, 7]), 0, 10)
    time, step = np.linspace(0.001, 9.999, 4001), 1e-3
    second = (basis(time + step) - 2 * basis(time) + basis(time - step)) / (step / 10) ** 2
    gram = integrate.trapezoid(second[:, :, None] * second[:, None], time / 10, axis=0)
    np.testing.assert_allclose(gram, np.eye(5), atol=0.01)


def test_the_other_bases():
    design = small.design(sm.Spline(knots=[2], basis="truncated"), sm.Brownian(shared=True))
    overall, by_arm, shared = (block.values for block in design.terms)
    time, active = design.trial.time, design.trial.frame["_arm"].to_numpy()
    np.testing.assert_array_equal(overall[:, 0], np.maximum(time - 2, 0))
    np.testing.assert_array_equal(by_arm, overall * np.column_stack([1 - active, active]))
    np.testing.assert_allclose(shared @ shared.T, np.minimum.outer(time, time), atol=1e-12)


def test_a_spline_brings_its_straight_lines():
    model = sm.Model(
        "y ~ age", sm.Spline(), subject="id", time="time", arm="arm", reference="control"
    )
    said = model.check(small.VISITS)
    assert "arm[T.active]:time: normal" in said
    assert "The spline adds" in said


def test_each_part_can_have_its_own_formulas():
    design = small.design(
        sm.SubjectEffects(amount_formula="1 + time"), family="two_part", positive_formula="arm"
    )
    assert design.fixed[0].names == ["positive.Intercept", "positive.arm[T.active]"]
    assert design.effects.columns.labels == [
        "amount.Intercept",
        "amount.time",
        "positive.Intercept",
    ]


@pytest.mark.parametrize(
    ("settings", "labels"), [({}, {"completer", "dropout"}), ({"min_visits": 4}, {"long", "short"})]
)
def test_patterns_from_the_visits(settings, labels):
    patterns = small.design(sm.PatternMixture(**settings)).patterns
    by_subject = small.VISITS.groupby("id")
    stays = (
        by_subject.size() >= 4
        if settings
        else small.VISITS.dropna().groupby("id")["time"].max() == 6
    )
    assert set(patterns.labels) == labels
    assert [patterns.labels[code] in ("long", "completer") for code in patterns.code] == list(stays)


REFUSED = {
    "needs clusters": lambda: small.model(small.normal(), small.ddp("iid")),
    "cannot be the base": lambda: small.ddp("car"),
    "needs by_cluster": lambda: small.membership("mvn"),
    "is for subjects": lambda: small.membership("normal"),
    "Subject effects take": lambda: sm.SubjectEffects(prior="car"),
    "only use columns of": lambda: small.design(sm.SubjectEffects("1", "dp"), small.ddp("iid")),
    "Give each group a prior": lambda: small.design(small.dp(), small.ddp({"a": "iid"})),
    "Two terms would be called": lambda: small.model(small.membership(), small.membership()),
    "has one": lambda: small.model(small.normal(), small.dp()),
    "part needs": lambda: small.model(sm.Spline(part="amount")),
    "under the Bayesian bootstrap": lambda: small.model(
        small.normal(), family="fractional", method=None
    ),
    "setting of family": lambda: small.model(amount="log1p"),
    "setting of prior": lambda: small.normal(concentration="gamma(1, 1)"),
    "improper": lambda: small.design(small.normal(precision="wishart(1, 1)")),
    "above zero": lambda: small.normal(sd="half_normal(-1)"),
    "Did you mean 'gamma'": lambda: sm.DP(concentration="gama(1, 1)"),
    "limit is 200": lambda: sm.DP(atoms=5000),
    "strictly between": lambda: small.design(sm.Spline(knots=[9])),
    "two groups": lambda: small.design(sm.Membership(small.ATTENDANCE, "session", "grouped")),
    "which no row has": lambda: small.design(small.membership(where={"group": "z"})),
    "there is no 'tme'": lambda: small.design(coefficients={"tme": "flat"}),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_cannot_work_is_refused_by_name(message):
    with pytest.raises(sm.InputError, match=message):
        REFUSED[message]()
