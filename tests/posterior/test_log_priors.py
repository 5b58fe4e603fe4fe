"""Each top-level log prior against SciPy, on the scale on which the prior is stated."""

import tomllib

import numpy as np
import oracle
import pytest
import small
from scipy import stats

from stanmm.model.design import Design, OtherStudies
from stanmm.posterior.log_priors import by_group, log_priors
from stanmm.priors.carried import Belief
from stanmm.priors.dp import Concentration
from stanmm.priors.mvn import MVNBase
from stanmm.priors.scale import Scale

COUNT = 4
EVERY_FORM = [
    *("half_cauchy(1)", "exponential(0.5)", "lognormal(0, 1)", "wishart", "coefficients"),
    *("ghosh_albert", "bym-vector-growcurves", "ddp-growcurves", "grouped-two_part", "ordinal-dp"),
    *("student_t-dp", "student_t-df", "negative_binomial-dp", "beta_binomial-proper_car"),
    "fractional-none",
]


def points(design):
    """Values of every top-level parameter, which need not be likely ones."""
    rng, draws = np.random.default_rng(0), {}
    for fixed in design.fixed:
        draws[fixed.stem] = rng.normal(size=(COUNT, len(fixed.names)))
    for one in design.components():
        if isinstance(one, Scale):
            size = len(one.columns)
            sd = rng.uniform(0.3, 3, (COUNT, size))
            root = np.tril(rng.normal(size=(COUNT, size, size)), -1) + np.eye(size)
            draws[one.sd] = sd if one.size else sd[:, 0]
            draws[one.corr] = root / np.linalg.norm(root, axis=2, keepdims=True)
        elif isinstance(one, Concentration | MVNBase) or one is design.patterns:
            draws |= one.draw_prior({}, COUNT, rng)
    return draws


def of_scale(scale, draw):
    sd, values, covariance = draw[scale.sd], scale.values, oracle.covariance(scale, draw)
    name = f"sd[{scale.label}]" if scale.sd.endswith("_sd") else scale.sd
    density = {
        "half_normal": lambda: stats.halfnorm.logpdf(sd, scale=values[0]),
        "half_student_t": lambda: stats.t.logpdf(sd, values[0], scale=values[1]),
        "exponential": lambda: stats.expon.logpdf(sd, scale=1 / values[0]),
        "lognormal": lambda: stats.lognorm.logpdf(sd, values[1], scale=np.exp(values[0])),
        "gamma_itself": lambda: stats.gamma.logpdf(sd, values[0], scale=1 / values[1]),
        "gamma": lambda: stats.gamma.logpdf(sd**-2, values[0], scale=1 / values[1]),
        "wishart": lambda: stats.wishart.logpdf(
            np.linalg.inv(covariance), values[0], values[1] * np.eye(len(sd))
        ),
    }
    found = {name: np.sum(density[scale.kind]())}
    if scale.correlated and scale.kind != "wishart":
        correlation = covariance / np.outer(sd, sd)
        found[f"cor[{scale.label}]"] = (scale.lkj - 1) * np.linalg.slogdet(correlation)[1]
    return found


def of_unstructured(bound, draw):
    base = bound.distribution
    root = oracle.bartlett_factor(base, oracle.own_variables(bound, draw)) / base.unit
    groups = [np.flatnonzero(base.graph.group == g) for g in set(base.graph.group)]
    return sum(
        stats.wishart.logpdf(
            (root @ root.T)[np.ix_(i, i)], len(i) + base.extra, np.eye(len(i)) / base.unit**2
        )
        for i in groups
    )


def by_scipy(design, draw):
    found = {}
    if any(fixed.prior.proper for fixed in design.fixed):
        found["coefficients"] = oracle.fixed_effects(design, draw)[0]
    for one in design.components():
        if isinstance(one, Scale):
            found |= of_scale(one, draw)
        elif isinstance(one, Concentration):
            found[one.label] = oracle.concentration_prior(one, draw) - np.log(draw[one.name])
    for bound in design.by_cluster:
        if isinstance(bound.distribution, MVNBase):
            found[f"precision[{bound.label}]"] = of_unstructured(bound, draw)
    return found


def assert_same_but_for_a_constant(found, expected):
    np.testing.assert_allclose(np.diff(found), np.diff(expected), rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("case", [*small.COVERING, *EVERY_FORM])
def test_each_group_is_scipys(case):
    design = small.design_of(case)
    draws = points(design)
    priors = log_priors(design, draws)
    found = by_group(priors)
    expected = [by_scipy(design, {n: v[i] for n, v in draws.items()}) for i in range(COUNT)]
    assert set(found) == set(expected[0])
    for group, values in found.items():
        assert_same_but_for_a_constant(values, [one[group] for one in expected])
    assert all(len(tomllib.loads(prior.line)) == 1 for prior in priors if prior.line)


def test_the_patterns_shares():
    design = small.design(small.sm.PatternMixture(pattern="stay", probabilities="dirichlet(3)"))
    draws = points(design)
    expected = [stats.dirichlet.logpdf(one.T, [3, 3]).sum() for one in draws["pattern_share"]]
    assert_same_but_for_a_constant(by_group(log_priors(design, draws))["share"], expected)


def test_a_carried_prior_is_on_the_coefficients_and_the_log_sds():
    covariance = np.array([[1, 0.3, 0.1], [0.3, 2, -0.2], [0.1, -0.2, 0.5]])
    belief = Belief(["sigma", "time", "age"], np.array([0.2, -1, 0.5]), covariance)
    design = Design(small.model().loaded(small.VISITS), OtherStudies(belief=belief))
    draws = points(design)
    beta = dict(zip(design.fixed[0].names, draws["beta"].T, strict=True))
    values = np.column_stack([np.log(draws["sigma"]), beta["time"], beta["age"]])
    priors = log_priors(design, draws)
    expected = stats.multivariate_normal.logpdf(values, belief.mean, covariance)
    assert_same_but_for_a_constant(by_group(priors)["earlier studies"], expected)
    assert not {"sigma", "time", "age"} & {prior.name for prior in priors}


@pytest.mark.parametrize("case", ["bym-vector", "grouped-two_part", "ddp-ind", "student_t-dp"])
def test_each_line_changes_its_own_prior(case):
    design = small.design_of(case)
    draws = points(design)
    for prior in (prior for prior in log_priors(design, draws) if prior.line):
        settings = small.model(*small.CASES[case][0], **small.CASES[case][1]).to_dict()
        section = settings[prior.place.split("]")[0].split("[")[-1]]
        section = section[0] if isinstance(section, list) else section
        section |= tomllib.loads(prior.line)
        changed = Design(small.sm.Model.from_dict(settings).loaded(small.VISITS))
        texts = {one.name: one.text for one in log_priors(changed, draws)}
        assert texts.get(prior.name) != prior.text
