"""Simulated trials that stanmm's models do not describe, each with its true effect at month 6.

Every trial loses subjects. Sessions, therapists and clinics are drawn anew for each trial, and the
true effect is over new ones.
"""

import functools

import numpy as np
import pandas as pd
from scipy import special

import stanmm as sm
from stanmm.simulate import Simulated

MONTHS = np.array([0, 3, 6])
LAYOUT = {"subject": "id", "time": "month", "arm": "arm", "reference": "uc"}
LINE, VISITS = "y ~ arm * month", "y ~ arm * C(month)"


def treated(n: int) -> np.ndarray:
    return np.arange(n) % 2 == 1


def skewed(rng: np.random.Generator, size: object) -> np.ndarray:
    """Gamma noise of mean 0 and SD 1."""
    return (rng.gamma(4, size=size) - 4) / 2


def visits_of(
    y: np.ndarray, rng: np.random.Generator, leave: object = 0.08, **columns: object
) -> pd.DataFrame:
    """From [subject, visit]. `leave` is the chance of leaving after each visit but the last."""
    gone = np.cumsum(rng.random((len(y), y.shape[1] - 1)) < leave, axis=1) > 0
    subject, visit = np.nonzero(~np.pad(gone, ((0, 0), (1, 0))))
    columns = {"arm": np.where(treated(len(y)), "tx", "uc")} | columns
    table = {"id": subject, "month": MONTHS[visit], "y": y[subject, visit]}
    return pd.DataFrame(table | {name: np.asarray(v)[subject] for name, v in columns.items()})


def truth(value: float) -> dict[str, float]:
    return {"tx - uc at 6": value}


def background(rng: np.random.Generator, n: int) -> np.ndarray:
    """Skewed scores that improve in both arms."""
    return 30 - 0.6 * MONTHS + 4 * skewed(rng, (n, 1)) + 3 * skewed(rng, (n, 3))


def responders(seed: int) -> Simulated:
    """60% respond in place of 30%, and lose 15 points."""
    rng, n = np.random.default_rng(seed), 100
    responds = rng.random(n) < np.where(treated(n), 0.6, 0.3)
    y = 30 - 2.5 * np.outer(responds, MONTHS) + 2 * skewed(rng, (n, 1)) + 3 * skewed(rng, (n, 3))
    return Simulated(visits_of(y, rng), truth(-4.5))


def _floored(rng: np.random.Generator, tx: np.ndarray, benefit: float) -> np.ndarray:
    level = 2.6 + 0.45 * rng.normal(size=(len(tx), 1)) + 0.3 * rng.normal(size=(len(tx), 3))
    course = np.array([0, -0.3, -0.4]) - benefit * np.outer(tx, [0, 0.8, 1])
    return np.maximum(np.exp(level + course) - 5, 0).round()


@functools.cache
def _floored_effect() -> float:
    one, other = (_floored(np.random.default_rng(0), np.full(10**6, tx), 0.3) for tx in (1, 0))
    return float((one - other)[:, -1].mean())


def floor(seed: int) -> Simulated:
    """Lognormal scores, cut off at zero for about a fifth."""
    rng = np.random.default_rng(seed)
    return Simulated(visits_of(_floored(rng, treated(100), 0.3), rng), truth(_floored_effect()))


def no_effect(seed: int) -> Simulated:
    rng = np.random.default_rng(seed)
    return Simulated(visits_of(_floored(rng, treated(100), 0), rng), truth(0))


def _attending(rng: np.random.Generator, counts: np.ndarray, sessions: int) -> pd.DataFrame:
    rows = [
        (i, s % sessions)
        for i, k in enumerate(counts)
        for s in rng.integers(sessions) + np.arange(k)
    ]
    return pd.DataFrame(rows, columns=["id", "session"])


def doses(seed: int) -> Simulated:
    """The treated attend 1 to 8 sessions, which help less and less."""
    rng, n = np.random.default_rng(seed), 120
    counts = rng.integers(1, 9, n) * treated(n)
    attended = _attending(rng, counts, 24).assign(dose=1.0)
    luck = np.bincount(attended["id"], 0.3 * skewed(rng, 24)[attended["session"]], n)
    y = background(rng, n) + np.outer(luck - 2.5 * np.sqrt(counts), MONTHS / 6)
    return Simulated(visits_of(y, rng), truth(-2.5 * np.sqrt(np.arange(1, 9)).mean()), attended)


def non_attenders(seed: int) -> Simulated:
    """30% of the treated attend nothing, and would have done worse in either arm."""
    rng, n = np.random.default_rng(seed), 120
    unwilling = rng.random(n) < 0.3
    attended = _attending(rng, 4 * (treated(n) & ~unwilling), 24)
    got = np.bincount(attended["id"], (1.5 * skewed(rng, 24) - 8)[attended["session"]] / 4, n)
    y = background(rng, n) + np.outer(got + 2 * unwilling, MONTHS / 6)
    return Simulated(visits_of(y, rng), truth(-8 * 0.7), attended)


def therapists(seed: int) -> Simulated:
    """Ten therapists of unequal caseloads in one arm, who do most of their work by month 3."""
    rng, n = np.random.default_rng(seed), 120
    therapist = rng.choice(10, n, p=np.arange(3, 13) / 75)
    help_ = (2 * skewed(rng, 10)[therapist] - 4) * treated(n)
    y = background(rng, n) + np.outer(help_, [0, 0.8, 1])
    label = np.where(treated(n), therapist, np.nan)
    return Simulated(visits_of(y, rng, therapist=label), truth(-4))


def clinics(seed: int) -> Simulated:
    """Sixteen randomised clinics of unequal sizes, and a binary outcome with a probit link."""
    rng, n = np.random.default_rng(seed), 200
    clinic = 2 * rng.choice(8, n, p=np.arange(3, 11) / 52) + treated(n)
    level = 0.4 * rng.normal(size=16)[clinic] + 0.7 * rng.normal(size=n)
    y = level[:, None] - 0.5 + np.outer(treated(n), [0, 0.4, 0.6]) + rng.normal(size=(n, 3)) > 0
    spread = np.sqrt(1 + 0.4**2 + 0.7**2)
    effect = special.ndtr(0.1 / spread) - special.ndtr(-0.5 / spread)
    return Simulated(visits_of(1 * y, rng, clinic=clinic), truth(effect))


def groups(seed: int) -> Simulated:
    """Eight rolling groups in one arm, whose effects start after baseline."""
    rng, n = np.random.default_rng(seed), 128
    group = np.arange(n) // 2 % 8
    rows = [(i, 5 * group[i] + i // 16 % 4 + s, group[i]) for i in range(1, n, 2) for s in (0, 1)]
    y = background(rng, n) + np.outer((3 * skewed(rng, 8)[group] - 3) * treated(n), MONTHS > 0)
    attended = pd.DataFrame(rows, columns=["id", "session", "group"])
    return Simulated(visits_of(y, rng), truth(-3), attended)


def dropout(seed: int) -> Simulated:
    """About 35% leave: the treated when they score badly, and controls when they score well."""
    rng, n = np.random.default_rng(seed), 120
    y = background(rng, n) + np.outer(0.5 * skewed(rng, n) - 0.6 * treated(n), MONTHS)
    pull = np.where(treated(n), 0.15, -0.1)[:, None]
    return Simulated(visits_of(y, rng, special.expit(pull * (y[:, :2] - 29) - 1.5)), truth(-3.6))


def right_model(seed: int) -> Simulated:
    """Drawn from the model itself, to count false alarms."""
    rng, n = np.random.default_rng(seed), 100
    slope = rng.normal(-0.6 * treated(n), 0.5)
    y = rng.normal(rng.normal(30, 4, (n, 1)) + np.outer(slope, MONTHS), 3)
    return Simulated(visits_of(y, rng, special.expit(0.15 * (y[:, :2] - 29) - 1.8)), truth(-3.6))


def growth(formula: str, prior: str = "normal") -> sm.Model:
    return sm.Model(formula, sm.SubjectEffects("1 + month", prior), **LAYOUT)


def with_sessions(trial: Simulated) -> sm.Model:
    weight = {"weight": "dose"} if "dose" in trial.attendance else {}
    term = sm.Membership(trial.attendance, "session", formula="0 + month", **weight)
    return sm.Model(LINE, sm.SubjectEffects(), term, **LAYOUT)


def with_groups(trial: Simulated) -> sm.Model:
    term = sm.Membership(
        trial.attendance, "session", "car", group="group", formula="0 + I(month > 0)"
    )
    return sm.Model(VISITS, sm.SubjectEffects(), term, **LAYOUT)


def both(formula: str) -> dict[str, sm.Model]:
    return {prior: growth(formula, prior) for prior in ("normal", "dp")}


BY_THERAPIST = sm.Session("therapist", formula="0 + I(month > 0)")
STUDY = {
    "responders": (responders, both(LINE)),
    "skewed scores with a floor": (floor, both(VISITS)),
    "doses": (doses, {"normal": with_sessions}),
    "non-attenders": (non_attenders, {"normal": with_sessions}),
    "therapists in one arm": (
        therapists,
        {"normal": sm.Model(VISITS, sm.SubjectEffects(), BY_THERAPIST, **LAYOUT)},
    ),
    "clinics": (
        clinics,
        {
            "normal": sm.Model(
                VISITS, sm.SubjectEffects(), sm.Session("clinic"), family="bernoulli", **LAYOUT
            )
        },
    ),
    "group effects after baseline": (groups, {"normal": with_groups}),
    "dropout at random": (dropout, {"normal": growth(VISITS)}),
    "no effect": (no_effect, both(VISITS)),
    "a right model": (right_model, {"normal": growth(LINE)}),
}
