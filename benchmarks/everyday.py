"""More simulated trials that the models do not describe: other families and designs."""

import functools

import numpy as np
from scenarios import LAYOUT, MONTHS, VISITS, background, dropout, skewed, treated, truth, visits_of
from scipy import special

import stanmm as sm
from stanmm.simulate import Simulated

N = 100


def _drawn(kind: str, rng: np.random.Generator, tx: np.ndarray) -> np.ndarray:
    """Levels are skewed, and noise is not the family's own."""
    shape = (len(tx), 3)
    level = 0.5 * skewed(rng, (len(tx), 1)) - 0.03 * MONTHS - np.outer(tx, [0, 0.3, 0.4])
    if kind == "days":  # of 28, so with less spread than a Poisson count
        return rng.binomial(28, special.expit(level - 1.5))
    if kind == "bursts":
        return rng.poisson(4 * np.exp(level) * rng.choice([0.3, 1, 2.4], shape, p=[0.4, 0.4, 0.2]))
    if kind == "grades":
        return np.digitize(2 * level + rng.normal(size=shape), [-1.5, -0.5, 0.3, 1.4])
    return 100 * np.exp(level) * rng.gamma(5, 1 / 5, shape)


@functools.cache
def _effect(kind: str) -> float:
    one, other = (_drawn(kind, np.random.default_rng(0), np.full(10**6, tx)) for tx in (1, 0))
    return float((one - other)[:, -1].mean())


def outcome(kind: str, seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    visits = visits_of(_drawn(kind, rng, treated(N)), rng)
    return Simulated(visits, {"tx - uc at 6 (mean)": _effect(kind)})


def later_visits(seed: int) -> Simulated:
    """The trial with dropout at random, with the baseline as a covariate and labels for visits."""
    rows = dropout(seed).visits
    rows = rows.set_index(["id", "arm", "month"])["y"].unstack()
    rows = rows.rename(columns={0: "base", 3: "Month 3", 6: "Month 6"}).reset_index()
    rows = rows.melt(["id", "arm", "base"], var_name="month", value_name="y")
    return Simulated(rows, {"tx - uc at Month 6": -3.6})


def one_visit(seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    y = background(rng, N) - np.outer(treated(N), [0, 0, 3])
    rows = visits_of(
        y,
        rng,
        base=y[:, 0],
        age=np.where(rng.random(N) < 0.2, np.nan, y[:, 0] + 20 * rng.random(N)),
    )
    return Simulated(rows[rows["month"] == 6], {"tx - uc at 0": -3})


def subgroups(seed: int) -> Simulated:
    rng, women = np.random.default_rng(seed), np.arange(N) % 6 < 2
    y = background(rng, N) - np.outer(treated(N) * (2 + 3 * women), MONTHS / 6)
    rows = visits_of(y, rng, sex=np.where(women, "women", "men"))
    return Simulated(rows, {"tx - uc (sex women - men) at 6": -3})


def lost_benefit(seed: int) -> Simulated:
    """Each visit loses 15%, and the treated who leave are then as the controls."""
    rng = np.random.default_rng(seed)
    y = background(rng, N) - np.outer(treated(N), [0, 3, 4])
    return Simulated(visits_of(y, rng, 0.15), truth(-4 * 0.85**2))


def dose_curve(seed: int) -> Simulated:
    rng, dose = np.random.default_rng(seed), np.resize([0, 5, 10, 20], N)
    y = background(rng, N) - np.outer(np.log1p(dose), MONTHS / 6)
    return Simulated(visits_of(y, rng, arm=dose), {"20 - 0 at 6": -np.log(21)})


def switching(steps: bool, seed: int) -> Simulated:
    """Patients cross over and back, or twelve clinics step up. The benefit differs by patient."""
    rng, clinic = np.random.default_rng(seed), np.arange(N) % 12
    on = clinic[:, None] % 2 < np.arange(3) if steps else (clinic[:, None] + np.arange(3)) % 2 == 1
    y = background(rng, N) + on * (skewed(rng, (N, 1)) - 3) + steps * skewed(rng, (12, 1))[clinic]
    rows = visits_of(y, rng, clinic=clinic)
    rows["arm"] = np.where(on[rows["id"], rows["month"] // 3], "tx", "uc")
    return Simulated(rows, truth(-3))


def model(formula: str, *terms: object, **settings: object) -> sm.Model:
    return sm.Model(formula, *terms, **LAYOUT | settings)


def family(name: str, kind: str) -> tuple:
    return functools.partial(outcome, kind), {name: model(f"{VISITS} + (1 | id)", family=name)}


FREE = sm.Residual("unstructured")
CHANGING = "y ~ arm + C(month) + (1 | id)"
STUDY = {
    "days out of 28": family("poisson", "days"),
    "counts in bursts": family("negative_binomial", "bursts"),
    "grades, by a probit": family("ordinal", "grades"),
    "gamma costs": family("lognormal", "costs"),
    "dropout at random, by visit": (
        dropout,
        {
            "unstructured": model(VISITS, FREE),
            "ar1, SDs by arm and visit": model(VISITS, sm.Residual("ar1", ["arm", "visit"])),
            "common baseline": model("y ~ C(month) + arm:I(month == 3) + arm:I(month == 6)", FREE),
        },
    ),
    "baseline as a covariate": (
        later_visits,
        {"unstructured": model("y ~ month * (arm + base)", FREE)},
    ),
    "one visit, missing ages": (
        one_visit,
        {"indicator": model("y ~ arm + base + age", time="", missing_covariates="indicator")},
    ),
    "gap between subgroups": (subgroups, {"normal": model(f"{VISITS} * sex + (1 | id)", by="sex")}),
    "leavers lose the benefit": (
        lost_benefit,
        {"jump to reference": model(VISITS, FREE, dropout="jump_to_reference")},
    ),
    "a numeric dose": (
        dose_curve,
        {"normal": model("y ~ log(arm + 1) * month + (1 | id)", reference=0)},
    ),
    "crossover": (
        functools.partial(switching, False),
        {"normal": model(CHANGING, arm_varies=True)},
    ),
    "stepped wedge": (
        functools.partial(switching, True),
        {"normal": model(f"{CHANGING} + (1 | clinic)", arm_varies=True)},
    ),
}
