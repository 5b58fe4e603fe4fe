"""A small simulated trial with every awkward feature, and the models that tests put on it."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest

import stanmm as sm
from stanmm.model.design import Design

GROUP_OF = {1: "a", 2: "a", 3: "a", 4: "a", 5: "b", 6: "b", 7: "b", 8: "c"}
OUTCOMES = {
    "gaussian": "y",
    "two_part": "cost",
    "bernoulli": "event",
    "binomial": "count",
    "fractional": "share",
}
# Those families are crossed with every term; these share their templates, and get a few cases.
OTHERS = {
    "poisson": "fits",
    "negative_binomial": "fits",
    "lognormal": "bill",
    "ordinal": "grade",
    "beta_binomial": "count",
    "student_t": "y",
}
MANY_ZEROS = [
    f"{zeros}_{count}"
    for zeros in ("hurdle", "zero_inflated")
    for count in ("poisson", "negative_binomial")
]
OTHERS |= dict.fromkeys(MANY_ZEROS, "fits")
COLUMNS = OUTCOMES | OTHERS
QUICK = {
    "seed": 1,
    "chains": 2,
    "warmup": 150,
    "draws": 150,
    "engine": "embedded",
    "progress": False,
}
SETTINGS = {"binomial": {"trials": "tries"}, "fractional": {"method": "quasi"}}
SETTINGS["beta_binomial"] = SETTINGS["binomial"]
EDGES = pd.DataFrame(
    {"from": [1, 1, 2, 3, 5, 6], "to": [2, 3, 3, 4, 6, 7], "weight": [1, 0.5, 2, 1, 1, 3]}
)


def tables(seed=0, subjects=12):
    """Irregular times, missed visits, a lone element (8) and one that nobody attended (3)."""
    rng = np.random.default_rng(seed)
    rows, attendance = [], []
    for i in range(1, subjects + 1):
        age, level = rng.normal(40, 8), rng.normal()
        for time in np.sort(rng.choice([0, 1, 2, 3.5, 5, 6], rng.integers(2, 6), replace=False)):
            value = level + rng.normal() - 0.2 * time * (i % 2)
            rows.append(
                {
                    "id": i,
                    "arm": "control" if i % 2 == 0 else "active",
                    "time": time,
                    "age": age,
                    "stay": "short" if i % 3 == 0 else "long",
                    "room": rng.choice([1, 2, 3, 4, 5, 6, 7, 8]),
                    "y": 10 + 2 * value,
                    "cost": np.exp(value) * (rng.random() < 0.65),
                    "event": int(value > 0),
                    "tries": 5,
                    "count": rng.binomial(5, 1 / (1 + np.exp(-value))),
                    "share": np.clip(0.5 + 0.4 * value, 0, 1),
                }
            )
        if i % 4:
            for session in rng.choice([1, 2, 4, 5, 6, 7, 8], rng.integers(1, 4), replace=False):
                attendance.append({"id": i, "session": session, "dose": rng.uniform(0.2, 1)})
    visits = pd.DataFrame(rows)
    value, more = (visits["y"] - 10) / 2, np.random.default_rng([seed, 1])
    visits["days"] = more.uniform(0.5, 3, len(visits))
    visits["fits"] = more.poisson(visits["days"] * np.exp(0.5 + 0.7 * value))
    visits["bill"], visits["grade"] = np.exp(1 + value), np.digitize(value, [-1.2, -0.3, 0.8]) - 1
    visits.loc[[3, 11], list(set(COLUMNS.values()))] = np.nan
    visits["wing"] = visits["room"].map(GROUP_OF)
    attendance = pd.DataFrame(attendance)
    return visits, attendance.assign(group=attendance["session"].map(GROUP_OF))


VISITS, ATTENDANCE = tables()
ELEMENTS = pd.DataFrame({"session": list(GROUP_OF), "group": list(GROUP_OF.values())})


def membership(prior="iid", **settings):
    return sm.Membership(
        ATTENDANCE, "session", prior, group="group", weight="dose", elements=ELEMENTS, **settings
    )


# The same attendance with times: some at a visit, some together, and one element attended twice.
TIMED = pd.concat([ATTENDANCE, ATTENDANCE.iloc[[0]]], ignore_index=True)
TIMED["when"] = np.resize([0.5, 2, 2, 4, 1, 5.5, 3.5], len(TIMED))
TIMED.loc[len(TIMED) - 1, "when"] = 4.5
HALF_LIFE = 1.5


def timed(prior="iid", rule="mean", **settings):
    """`rule` is a value of accumulate, perhaps followed by "_fading". The term's name has it."""
    how, *fades = rule.split("_")
    settings |= {"accumulate": how, "half_life": HALF_LIFE if fades else None}
    columns = {"group": "group", "weight": "dose", "time": "when", "elements": ELEMENTS}
    return sm.Membership(TIMED, "session", prior, name=f"timed_{rule}", **columns | settings)


def model(*terms, family="gaussian", **settings):
    return sm.Model(
        f"{COLUMNS[family]} ~ arm * time + age",
        *terms,
        subject="id",
        time="time",
        arm="arm",
        reference="control",
        family=family,
        **SETTINGS.get(family, {}) | settings,
    )


def design(*terms, **settings):
    return Design(model(*terms, **settings).loaded(VISITS))


def normal(**settings):
    return sm.SubjectEffects("1 + time", **settings)


def dp(**settings):
    return sm.SubjectEffects("1 + time", "dp", atoms=4, **settings)


def ddp(prior, **settings):
    return membership(prior, by_cluster=True, **{"formula": "1 + time"} | settings)


def cases():
    """Names to (terms, settings): each template in each of its forms."""
    found = {}
    layers = {"none": [], "normal": [normal()], "dp": [dp()]}
    for family, layer, path in itertools.product(OUTCOMES, layers, (False, True)):
        found[f"{family}-{layer}" + "-path" * path] = (
            layers[layer] + [sm.Brownian()] * path,
            {"family": family},
        )
    for family in OTHERS:
        own = {"family": family} | ({"exposure": "days"} if COLUMNS[family] == "fits" else {})
        found[f"{family}-normal-membership"] = ([normal(), membership("car")], own)
        found[f"{family}-dp"] = ([dp()], {"family": family})
        found[f"{family}-ddp-path"] = ([dp(), ddp("iid"), sm.Brownian()], own)
    for family, layer, part, other in (
        ("hurdle_poisson", normal, "positive", "amount"),
        ("zero_inflated_negative_binomial", normal, None, None),
        ("hurdle_negative_binomial", dp, "amount", "positive"),
    ):
        terms = [layer(part=part), sm.Brownian(part=other), sm.Spline(knots=2)]
        found[f"{family}-{layer.__name__}-on-{part}-path"] = (terms, {"family": family})
    limits = {"censored": {"lower": VISITS["y"].min(), "upper": VISITS["y"].max()}}
    found["censored-normal-path"] = ([normal(), sm.Brownian()], limits)
    found["censored-dp"] = ([dp(), membership("car")], limits)
    found["zero_inflated_poisson-none"] = ([], {"family": "zero_inflated_poisson"})
    found["beta_binomial-proper_car"] = ([membership("proper_car")], {"family": "beta_binomial"})
    found["student_t-df"] = ([], {"family": "student_t", "df": "exponential(0.1)"})
    for layer, part, other in itertools.product(
        (normal, dp), (None, "positive", "amount"), ("none", None, "positive", "amount", "apart")
    ):
        path = sm.Brownian(correlated=False) if other == "apart" else None
        paths = [] if other == "none" else [path or sm.Brownian(part=other)]
        if part or other not in (None, "none"):
            name = f"two_part-{layer.__name__}-on-{part}-path-on-{other}"
            found[name] = ([layer(part=part), *paths], {"family": "two_part"})
    priors = {
        "iid": {},
        "grouped": {},
        "dp": {"atoms": 4},
        "car": {},
        "bym": {},
        "proper_car": {"rho": "uniform(-1, 1)"},
    }
    for prior, settings in priors.items():
        for form, formula in (("scalar", None), ("vector", "1 + time")):
            term = membership(prior, formula=formula, **settings)
            found[f"{prior}-{form}"] = ([normal(), term], {})
            found[f"{prior}-{form}-growcurves"] = ([dp(), term], {"priors": "growcurves"})
        session = sm.Session("room", prior, group="wing", **settings)
        found[f"{prior}-session"] = ([session], {})
        found[f"{prior}-two_part"] = (
            [sm.SubjectEffects(), membership(prior, **settings), session],
            {"family": "two_part"},
        )
    rules = ("mean", "sum", "latest", "mean_fading", "sum_fading", "latest_fading")
    for (prior, settings), rule in zip(priors.items(), rules, strict=True):
        found[f"timed-{prior}-scalar"] = ([normal(), timed(prior, rule, **settings)], {})
    found["timed-vector"] = ([dp(), timed("car", "sum_fading", formula="1 + time")], {})
    found["timed-two_part"] = ([sm.SubjectEffects(), timed("car")], {"family": "two_part"})
    found["poisson-timed"] = ([normal(), timed("iid", "sum")], {"family": "poisson"})
    for prior, graph in itertools.product(("car", "bym", "proper_car"), ("overlap", EDGES)):
        name = f"{prior}-{graph if isinstance(graph, str) else 'edges'}"
        found[name] = ([membership(prior, graph=graph)], {})
        found[f"{name}-vector"] = ([membership(prior, graph=graph, formula="1 + time")], {})
    mixed = {"a": "proper_car", "b": "mvn", "c": "ind"}
    for name, prior in {
        **{p: p for p in ("iid", "proper_car", "mvn", "ind")},
        "mixed": mixed,
    }.items():
        found[f"ddp-{name}"] = ([dp(), ddp(prior)], {})
    found["ddp-growcurves"] = ([dp(), ddp("proper_car")], {"priors": "growcurves"})
    found["ddp-level"] = ([dp(), ddp("proper_car", formula="1")], {})
    for family in ("two_part", "bernoulli", "binomial"):
        found[f"ddp-{family}"] = ([dp(), ddp("iid"), sm.Brownian()], {"family": family})
    curves = [sm.Spline(knots=[2, 4], basis="truncated"), sm.Brownian(shared=True)]
    for family in ("gaussian", "two_part", "bernoulli"):
        found[f"curves-{family}"] = ([normal(), *curves], {"family": family})
        found[f"patterns-{family}"] = (
            [dp(), sm.PatternMixture(pattern="stay")],
            {"family": family},
        )
    found["spline-one-part"] = ([sm.Spline(part="amount", by_arm=False)], {"family": "two_part"})
    found["ghosh_albert"] = (
        [sm.SubjectEffects("1", "dp", atoms=4), sm.Spline(knots=2), sm.Brownian()],
        {"family": "two_part", "priors": "ghosh_albert", "amount": "log1p"},
    )
    found["one-effect"] = ([sm.SubjectEffects()], {"family": "binomial"})
    for sd in ("half_student_t(3, 2)", "half_cauchy(1)", "exponential(0.5)", "lognormal(0, 1)"):
        found[sd] = ([normal(sd=sd, correlation="lkj(3)")], {"residual_sd": sd})
    found["dp-shared"] = ([dp(weights="shared"), membership("car", islands="centred")], {})
    found["wishart"] = ([normal(precision="wishart(4, 0.5)")], {})
    given = {"age": "student_t(4, 0.1, 2)", "time": "flat", "Intercept": "normal(8, 3)"}
    found["coefficients"] = ([], {"coefficients": given})
    return found


CASES = cases()


def covering():
    """A few models that between them call every Stan function, and use every part's template."""
    elements = [membership("car", graph="overlap"), sm.Session("room", "dp", atoms=4)]
    curves = [sm.Spline(knots=2), sm.PatternMixture(pattern="stay")]
    sloping = membership("iid", formula="1 + time", name="sloping")
    so_far = timed("iid", "sum_fading")
    return {
        "covering-two_part": (
            [dp(), sm.Brownian(), *curves, so_far],
            {"family": "two_part", "priors": "ghosh_albert"},
        ),
        "covering-normal": ([normal(), *elements, sm.Brownian()], {"family": "two_part"}),
        "covering-ddp": (
            [dp(), ddp({"a": "proper_car", "b": "mvn", "c": "ind"}), sm.Session("room"), sloping],
            {"family": "binomial"},
        ),
    }


COVERING = covering()
CASES |= COVERING


@functools.cache
def design_of(case):
    """A design does not change, so the tests of one case share it."""
    terms, settings = CASES[case]
    return design(*terms, **settings)


# CmdStan takes minutes to compile each program, so it runs the covering ones alone.
ON_ENGINES = [(case, "embedded") for case in CASES]
ON_ENGINES += [pytest.param(case, "cmdstan", marks=pytest.mark.cmdstan) for case in COVERING]
