"""A generated trial's potential outcomes, its data, and its true effect. Nothing here is stanmm's.

Every trial has four visits, numbered 0 to 3. A latent score adds the time, the person, the clinic
and the treatment, and `_outcome` turns it into something to measure.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy import special

from generated.choices import AFTER_DROPOUT, RESPONDERS, Plan

VISITS = np.arange(4)
CLINICS, GROUPS, SESSIONS = 12, 8, 6  # sessions in each group
DAYS, DELTA = 28, 0.4  # the delta is in SDs of the outcome, or on the link scale
# The linear predictor's move for a unit of the score, where it is not 1.
LINK = {"bernoulli": 2, "binomial": 1.5, "beta_binomial": 1.5, "fractional": 1.5, "ordinal": 2.5}
FALL, FALL_OF_COSTS = 4, 40  # in points, and in per cent
# A responder is below this line, which lies between the arms' last medians.
LINES = {"gaussian": 26, "student_t": 26, "lognormal": 60, "bernoulli": 0.5, "ordinal": 1.5}
LINES |= {"two_part": 40, "binomial": 7.5, "beta_binomial": 7.5, "fractional": 0.3}
LARGE = 100_000  # people in the population that gives the truth
REPEATS = 300  # trials that give the true covariance of the outcomes


@dataclass
class People:
    """What is fixed before the trial. `arm` is [person, visit], and `period` says when someone
    who is seen once is seen.
    """

    arm: np.ndarray
    period: np.ndarray
    clinic: np.ndarray
    trait: np.ndarray
    late: np.ndarray
    female: np.ndarray
    age: np.ndarray
    session: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> People:
        return People(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def __len__(self) -> int:
        return len(self.age)


def enrol(plan: Plan, rng: np.random.Generator) -> People:
    n = 384 if plan.seen_once else 60 if plan.design == "crossover" else 96
    n = 120 if plan.design in ("three arms", "added arm", "unequal allocation") else n
    i = np.arange(n)
    clinic, late = i % CLINICS, (i >= 48) & (plan.design == "added arm")
    arm = {
        "three arms": i % 3,
        "unequal allocation": 1 * (i % 4 == 0),
        "added arm": np.where(late, i % 3, i % 2),
    }.get(plan.design, i % 2)[:, None] + 0 * VISITS
    if plan.design == "crossover":
        arm = np.array([[0, 1, 1, 0], [1, 0, 0, 1]])[i % 2]
    elif plan.switches:
        arm = 1 * (clinic[:, None] % 3 < VISITS)
    if plan.in_groups:
        clinic = i // 2 % GROUPS
    elif not plan.has_clinics:  # sites that recruit to every arm, and have no effect of their own
        clinic = rng.integers(CLINICS, size=n)
    women = 0.3 if plan.option == "equal_weights" else 0.5
    female, session = rng.random(n) < women, rng.integers(SESSIONS - 1, size=n)
    trait = 1 * (rng.random(CLINICS) < 0.5)
    trait[:2] = 0, 1
    period = i // CLINICS % len(VISITS)
    return People(arm, period, clinic, trait[clinic], late, female, rng.normal(size=n), session)


def draw_luck(plan: Plan, people: People, rng: np.random.Generator, shared: bool) -> np.ndarray:
    """[person, visit]: the effects of clinics, therapists or sessions. Unless they are `shared`,
    each person meets new ones.
    """
    count, own = (CLINICS, people.clinic) if shared else (len(people), np.arange(len(people)))
    luck = 0.25 * rng.normal(size=(count, 1))[own] + 0 * VISITS
    if plan.rolls:  # each attends two sessions in a row; over time, the second after visit 1
        sessions = 0.2 * rng.normal(size=(count, SESSIONS))
        first, second = (sessions[own, people.session + k, None] for k in (0, 1))
        both = (VISITS > 1) | (plan.design == "rolling groups")
        luck += np.where(both, (first + second) / 2, first)
    if plan.course == "changing" and plan.design in ("cluster", "cross-sections"):
        luck += 0.4 * rng.normal(size=(count, len(VISITS)))[own]
    return luck * plan.has_elements


def _outcome(plan: Plan, score: np.ndarray, on: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shape, rate = score.shape, np.exp(score)
    noise, chance = rng.normal(size=shape), special.expit(1.5 * score - 0.3)
    match plan.outcome:
        case "normal" | "censored":
            return 30 + 8 * score + 3 * noise
        case "outliers":
            return 30 + 8 * score + 2.5 * noise * np.where(rng.random(shape) < 0.06, 4, 1)
        case "skewed":
            return 30 + 8 * score + 3 * (rng.gamma(2, size=shape) - 2) / 2**0.5
        case "bounded":
            return np.clip(np.round(8 + 8 * score + 3 * noise), 0, 20)
        case "unequal spread":
            return 30 + 8 * score + 3 * noise * (1 + 2 * on)
        case "costs" | "logged costs":
            return 100 * rate * np.exp(0.5 * noise)
        case "gamma costs":
            return 100 * rate * rng.gamma(1.5, 1 / 1.5, shape)
        case "spending":
            return 100 * rate * np.exp(0.5 * noise) * (rng.random(shape) < special.expit(1 + score))
        case "events":
            return 1.0 * (rng.random(shape) < special.expit(2 * score + 0.5))
        case "days":
            return rng.binomial(DAYS, chance)
        case "overdispersed days" | "days in spells":
            return rng.binomial(DAYS, rng.beta(4 * chance, 4 * (1 - chance)))
        case "counts":
            return rng.poisson(6 * rate)
        case "overdispersed counts" | "bursts":
            return rng.poisson(6 * rate * rng.gamma(2, 1 / 2, shape))
        case "abstainers":
            return rng.poisson(12 * rate * rng.gamma(8, 1 / 8, shape)) * (
                rng.random((len(score), 1)) > 0.3
            )
        case "hurdle counts" | "hurdle bursts" | "inflated counts" | "inflated bursts":
            frailty = rng.gamma(3, 1 / 3, shape) if "bursts" in plan.outcome else 1
            count = rng.poisson(7 * rate * frailty)
            count = np.maximum(count, 1) if "hurdle" in plan.outcome else count
            return count * (rng.random(shape) < special.expit(1 + score))
        case "grades":
            return np.digitize(2.5 * score + rng.logistic(size=shape), [-2.5, -1.2, 0, 1.2])
    return rng.beta(6 * chance, 6 * (1 - chance))


def benefit(plan: Plan, arm: np.ndarray) -> np.ndarray:
    """[person, visit]: the share of the full effect that each has at each visit."""
    treated = arm > 0
    if not plan.switches:
        return treated * (VISITS / 3 if plan.course == "steady" else np.array([0, 1, 1, 0.6]))
    if plan.design == "crossover":  # a changing effect carries over into the next period
        before = np.pad(treated, ((0, 0), (1, 0)))[:, :-1]
        return treated + 0.8 * before * (plan.course == "changing")
    grows = plan.course == "changing" or plan.attends
    return treated * (treated.cumsum(axis=1) / 1.5 if grows else 1.0)


def potential(
    plan: Plan, people: People, share: np.ndarray, luck: np.ndarray, seed: int, delta: float = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Outcomes, [person, visit], under `people.arm`; and who takes up the treatment, or keeps
    taking it. The same seed gives the same people under every assignment.

    `delta` is on the link scale.
    """
    rng, n, arm = np.random.default_rng(seed), len(people), people.arm
    level = rng.normal(size=n) * 0.5 * (not plan.seen_once)
    takes = (rng.random(n) < 0.6) | (not (plan.attends or plan.stops) or "wedge" in plan.design)
    if plan.covariate == "baseline score":
        level = 0.6 * level + 0.4 * people.age
    elif "age" in plan.covariate:
        level = level + 0.25 * people.age
    level = level + 0.5 * people.late + 0.4 * people.trait * ("trait" in plan.covariate)
    size = np.where(arm == 2, -0.7, -0.5) * (takes[:, None] | (plan.stops & (VISITS < 3)))
    if plan.by_sex:
        size = size * np.where(people.female, 1.6, 0.4)[:, None]
    if plan.in_groups:
        luck = luck * (arm > 0) * (VISITS > 0)
    course = -0.1 * VISITS if plan.course == "steady" else np.array([0.3, -0.3, -0.3, -0.1])
    score = level[:, None] + course + luck + size * share + delta / LINK.get(plan.family, 1)
    return 1.0 * _outcome(plan, score, (arm > 0) & (share > 0), rng), takes


def line_of(plan: Plan) -> float:
    """In the units of the outcome as it was measured. The last default is for counts."""
    return {"bounded": 3.5, "logged costs": 60}.get(plan.outcome, LINES.get(plan.family, 2.5))


def analysed(plan: Plan, y: np.ndarray) -> np.ndarray:
    """On the scale of the effect."""
    if plan.option == "fall":
        costs = plan.family == "lognormal"
        return 1.0 * (y <= (y[:, :1] * (1 - FALL_OF_COSTS / 100) if costs else y[:, :1] - FALL))
    if plan.option in RESPONDERS:
        return 1.0 * (y < line_of(plan))
    if plan.zeros_apart and plan.option == "odds_ratio":
        return 1.0 * (y > 0)
    if plan.outcome == "logged costs":
        return np.log(y)
    return y / DAYS if plan.out_of_days else y


def still_seen(
    plan: Plan, y: np.ndarray, arm: np.ndarray, takes: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """[person, visit]. About a quarter leave; by the last outcome, mostly those who score high.

    So do more of those who stop their treatment.
    """
    chance = np.full((len(y), 3), 0.0 if plan.dropout == "none" else 0.1)
    if plan.dropout == "by the last outcome" and not plan.seen_once:
        high = (y[:, :3] > np.median(y[:, 0])) | (y[:, :3] == y.max())
        chance = np.where(high, 0.22, 0.04) * np.where(arm[:, :3] > 0, 1.3, 0.7)
    if plan.stops and plan.dropout != "none":
        chance[:, -1] += 0.4 * (~takes & (arm[:, -1] > 0))
    return np.pad(np.cumsum(rng.random(chance.shape) < chance, axis=1), ((0, 0), (1, 0))) == 0


@dataclass
class World:
    plan: Plan
    people: People
    luck: np.ndarray
    y: np.ndarray
    takes: np.ndarray
    enrolled: np.ndarray  # [person, visit]: the visits that were planned
    seen: np.ndarray
    lacks_age: np.ndarray

    @classmethod
    def drawn(cls, plan: Plan, rng: np.random.Generator) -> World:
        people = enrol(plan, rng)
        luck = draw_luck(plan, people, rng, shared=True)
        y, takes = potential(plan, people, benefit(plan, people.arm), luck, rng.integers(2**31))
        enrolled = (people.period[:, None] == VISITS) | (not plan.seen_once)
        seen = still_seen(plan, y, people.arm, takes, rng) & enrolled
        lacks = (rng.random(len(people)) < 0.15) & ("gaps" in plan.covariate)
        return cls(plan, people, luck, y, takes, enrolled, seen, lacks)

    @property
    def delta(self) -> float:
        if self.plan.delta_on_a_link:
            return DELTA
        return round(DELTA * float(analysed(self.plan, self.y)[:, 0].std()), 3)

    @property
    def weights(self) -> np.ndarray:
        """The target as a weighted sum over the visits."""
        by_option = {"times": [0, 0, 1, 0], "windows": [0, 1 / 3, 1 / 3, 1 / 3]}
        by_option["change_from"] = [-1 * (not self.plan.switches), 0, 0, 1]  # all start untreated
        return np.array(by_option.get(self.plan.option, [0, 0, 0, 1]))

    @property
    def analysed_people(self) -> np.ndarray:
        return ~(self.lacks_age & ("dropping" in self.plan.covariate))

    def _population(self, arm: int, delta: float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The outcomes of many people like the trial's, all assigned to one arm, and `takes`."""
        plan, trial = self.plan, self.people
        like = self.analysed_people & (trial.female | (plan.option != "by"))
        chosen = np.resize(np.flatnonzero(like), LARGE)
        people = replace(trial[chosen], arm=np.full((LARGE, len(VISITS)), arm))
        if plan.option == "equal_weights":  # numbers are at their means over the rows fitted
            rows, i = self.seen.sum(axis=1) * like, np.arange(LARGE)
            age = np.average(np.where(self.lacks_age, 0, trial.age), weights=rows)
            people = replace(
                people,
                female=i % 2 == 0,
                late=(i % 4 < 2) & trial.late.any(),
                age=np.full(LARGE, age) if self._covariates()[:, 0].any() else people.age,
                trait=np.full(LARGE, np.average(trial.trait, weights=rows)),
            )
        share = benefit(plan, people.arm)
        if plan.design == "crossover":  # the effect of the current arm, with no carry-over
            share = 1.0 * (people.arm > 0)
        elif plan.switches:  # by the last visit, each clinic has had its own time on treatment
            share = arm * benefit(plan, trial.arm)[chosen]
            treated = (trial.arm > 0)[chosen]
            for visit in VISITS[1:]:
                share[:, visit] = np.resize(share[treated[:, visit], visit], LARGE)
            share[:, 0] = 0
        luck = draw_luck(plan, people, np.random.default_rng(1), shared=False)
        if plan.option == "zero":
            luck = 0 * luck
        elif plan.option == "delivered":
            own = np.flatnonzero(like & ((trial.arm[:, -1] == arm) | plan.switches))
            luck = self.luck[np.random.default_rng(2).choice(own, LARGE)]
        y, takes = potential(plan, people, share, luck, 3, delta)
        return analysed(plan, y), takes

    def earlier_controls(self, studies: int, size: int) -> np.ndarray:
        """[study, person]: the last outcomes of other people on usual care."""
        return np.random.default_rng(4).choice(self._population(0)[0][:, -1], (studies, size))

    def _after_dropout(self, arm: int, control: np.ndarray) -> tuple[float, float]:
        """How far the assumption moves the treated arm's last mean, and the share who stay."""
        plan, rng = self.plan, np.random.default_rng(4)
        treated, takes = self._population(arm)
        last = still_seen(plan, treated, np.ones_like(treated), takes, rng).sum(axis=1) - 1
        if plan.delta_on_a_link:  # the same people, with their scores shifted
            moved = (self._population(arm, DELTA)[0] - treated)[:, -1]
            return float(np.mean(moved * (last < VISITS[-1]))), 1.0
        if plan.option == "by_reason":  # half of the reasons are taken as at random
            last = np.where(rng.random(LARGE) < 0.5, last, VISITS[-1])
        gap, shift = (treated - control).mean(axis=0), 0.0
        like = np.resize(np.flatnonzero(self.analysed_people), LARGE)
        known = np.column_stack([np.ones(LARGE), self._covariates()[like]])
        left = control - known @ np.linalg.lstsq(known, control, rcond=None)[0]
        for k in VISITS[:-1]:
            slopes = np.linalg.lstsq(left[:, : k + 1], left[:, -1], rcond=None)[0]
            kept = {
                "jump_to_reference": 0,
                "copy_increments": gap[k],
                "delta": gap[-1] + self.delta,
            }
            kept["copy_reference"] = slopes @ gap[: k + 1]
            shift += np.mean(last == k) * (kept[AFTER_DROPOUT[plan.option]] - gap[-1])
        return shift, float(np.mean(last == VISITS[-1]))

    def _covariates(self) -> np.ndarray:
        people, covariate = self.people, self.plan.covariate
        age = people.age * ("age" in covariate or "baseline" in covariate)
        age = np.where(self.lacks_age, 0, age)
        return np.column_stack([age, people.trait * ("trait" in covariate), people.late])

    def _covariance(self, rows: np.ndarray) -> np.ndarray:
        """Of the outcomes seen, averaged over the pairs of rows that are alike in the design."""
        plan, people, rng = self.plan, self.people, np.random.default_rng(5)
        share, trials = benefit(plan, people.arm), []
        for seed in range(REPEATS):
            luck = draw_luck(plan, people, rng, shared=True) * (plan.option != "delivered")
            trials.append(analysed(plan, potential(plan, people, share, luck, seed)[0])[rows])
        person, visit = np.nonzero(rows)
        cell = visit * 3 + people.arm[rows]
        together = (people.clinic[person] == people.clinic[person, None]) * plan.has_elements
        kind = np.where(person == person[:, None], 2, 1 * together)
        code = (kind * 12 + cell) * 12 + cell[:, None]
        products = np.cov(np.array(trials).T)
        means = np.bincount(code.ravel(), products.ravel()) / np.maximum(
            np.bincount(code.ravel()), 1
        )
        sizes, axes = np.linalg.eigh(means[code] * (kind > 0))
        return axes * np.maximum(sizes, 0.02 * np.median(sizes)) @ axes.T

    def _error(self, slopes: dict[int, float]) -> float:
        """The SD of the best linear unbiased estimate of a weighted sum of the arms' means."""
        plan, people = self.plan, self.people
        rows = self.seen & self.analysed_people[:, None]
        person, visit = np.nonzero(rows)

        def columns(arms: np.ndarray, visits: np.ndarray, who: np.ndarray) -> np.ndarray:
            straight = plan.straight and plan.term != "spline" and not plan.by_rubin
            time = np.column_stack([visits**0, visits]) if straight else np.eye(4)[visits]
            on = np.eye(3)[arms][:, 1:]
            effect = on if plan.switches else (on[:, :, None] * time[:, None]).reshape(len(on), -1)
            if "wedge" in plan.design and plan.attends:
                periods = (people.arm > 0).cumsum(axis=1)
                typical = [periods[periods[:, v] > 0, v].mean() if v else 1 for v in VISITS]
                own = periods[who, visits] if len(who) == len(person) else np.take(typical, visits)
                effect = np.column_stack([effect, own * (arms > 0)])
            found = np.hstack([time, effect])
            if plan.by_sex:
                found = np.hstack([found, found * ~people.female[who, None]])
            return found

        X = np.hstack([columns(people.arm[rows], visit, person), self._covariates()[person]])
        typical = self._covariates().mean(axis=0) * self.weights.sum()
        whom = [
            people.female.argmax(),
            *[people.female.argmin()] * (plan.option == "equal_weights"),
        ]
        contrast = sum(
            slope
            / len(whom)
            * np.append(self.weights @ columns(np.full(4, a), VISITS, np.full(4, who)), typical)
            for a, slope in slopes.items()
            for who in whom
        )
        information = X.T @ np.linalg.solve(self._covariance(rows), X)
        return float(np.sqrt(contrast @ np.linalg.pinv(information, 1e-10) @ contrast))

    def truth(self) -> tuple[float, float]:
        """The last arm's true effect, and the SD that an efficient linear estimate of it has.

        A ratio is given by its log.
        """
        plan, arm = self.plan, int(self.people.arm.max())
        sizes = np.bincount(self.people.arm[self.analysed_people, -1])[1:]
        shares = dict(enumerate(sizes / sizes.sum(), 1)) if plan.option == "pooled" else {arm: 1.0}
        control = self._population(0)[0]
        treated = sum(share * self._population(a)[0] for a, share in shares.items())
        means = np.array([y.mean(axis=0) @ self.weights for y in (control, treated)])
        values, slopes, factor = means, np.ones(2), 1.0
        if plan.option == "ratio" and plan.outcome != "logged costs":
            values, slopes = np.log(means), 1 / means
        elif plan.option == "odds_ratio":
            values, slopes = special.logit(means), 1 / (means * (1 - means))
        elif plan.option == "standardised":  # over the SD within arms of the outcomes seen
            rows = pd.DataFrame({"y": analysed(plan, self.y)[:, -1], "arm": self.people.arm[:, -1]})
            rows = rows[self.seen[:, -1] & self.analysed_people]
            left = rows["y"] - rows.groupby("arm")["y"].transform("mean")
            values, slopes = means / left.std(), slopes / left.std()
        elif plan.option in AFTER_DROPOUT:
            shift, stay = self._after_dropout(arm, control)
            values = means + [0, shift]
            # Rubin's rules keep the error of missing at random.
            factors = {"jump_to_reference": stay, "by_reason": stay, "delta": 1, "jump_by_rubin": 1}
            factor = factors.get(plan.option, (1 + stay) / 2)
        elif plan.option in ("responder", "fall"):  # a fitted normal against a count, at the median
            factor = np.sqrt(2 / np.pi)
        weights = {0: -slopes[0]} | {a: share * slopes[1] for a, share in shares.items()}
        return float(values[1] - values[0]), factor * self._error(weights)
