"""What can differ between the generated trials, and a list of trials that has every pair."""

import itertools
import random
from typing import NamedTuple

# Each outcome with the family that it is fitted by.
FAMILY = {
    "normal": "gaussian",
    "skewed": "gaussian",
    "bounded": "gaussian",
    "unequal spread": "gaussian",
    "logged costs": "gaussian",
    "costs": "lognormal",
    "gamma costs": "lognormal",
    "spending": "two_part",
    "events": "bernoulli",
    "days": "binomial",
    "overdispersed days": "binomial",
    "counts": "poisson",
    "overdispersed counts": "poisson",
    "bursts": "negative_binomial",
    "abstainers": "negative_binomial",
    "grades": "ordinal",
    "shares": "fractional",
    "days in spells": "beta_binomial",
    "outliers": "student_t",
    "censored": "gaussian",
    "hurdle counts": "hurdle_poisson",
    "hurdle bursts": "hurdle_negative_binomial",
    "inflated counts": "zero_inflated_poisson",
    "inflated bursts": "zero_inflated_negative_binomial",
}
REFERENCE_BASED = ("jump_to_reference", "copy_reference", "copy_increments")
# The options that assume something of dropouts, each with its strategy.
AFTER_DROPOUT = {name: name for name in (*REFERENCE_BASED, "delta")}
AFTER_DROPOUT |= {"by_reason": "jump_to_reference", "jump_by_rubin": "jump_to_reference"}
RESPONDERS = ("responder", "fall", "responder_by_rubin")
RESIDUALS = ("unstructured", "ar1", "toeplitz by arm", "exponential")
CHOICES = {
    "design": [
        *("parallel", "three arms", "unequal allocation", "added arm", "cluster", "partly nested"),
        *("rolling groups", "crossover", "closed wedge", "open wedge", "cross-sections"),
        "sessions over time",
    ],
    "outcome": list(FAMILY),
    "dropout": ["none", "by chance", "by the last outcome"],
    "covariate": [
        *("none", "age", "baseline score", "trait of the clinic", "age with gaps"),
        *("age, dropping gaps", "attendance", "undeclared attendance", "stopping treatment"),
    ],
    "time": ["weeks", "line", "labels", "dates", "days that vary", "years", "no plan"],
    "option": [
        *("none", "times", "windows", "delivered", "zero", *REFERENCE_BASED, "delta", "by"),
        *("change_from", "ratio", "odds_ratio", "standardised", "rubin", "jump_by_rubin"),
        *("by_reason", "pooled", "equal_weights", *RESPONDERS, "historical"),
    ],
    "subjects": ["intercept", "slope", *RESIDUALS, "dp", "path", "spline", "patterns"],
    "course": ["steady", "changing"],
}
# Where the coverage of pairs leaves a choice free, these are taken: they are the quickest to fit.
PLAIN = {"subjects": "intercept", "course": "steady"}


class Plan(NamedTuple):
    design: str
    outcome: str
    dropout: str
    covariate: str
    time: str
    option: str
    subjects: str
    course: str

    @property
    def family(self) -> str:
        return FAMILY[self.outcome]

    @property
    def out_of_days(self) -> bool:
        return self.family.endswith("binomial") and "negative" not in self.family

    @property
    def zeros_apart(self) -> bool:
        return self.family.startswith(("two_part", "hurdle", "zero_inflated"))

    @property
    def rolls(self) -> bool:
        return self.design in ("rolling groups", "sessions over time")

    @property
    def in_groups(self) -> bool:
        """Whether the treated, and only they, meet in groups."""
        return self.rolls or self.design == "partly nested"

    @property
    def switches(self) -> bool:
        """Whether subjects or clinics change arm."""
        return self.design in ("crossover", "closed wedge", "open wedge")

    @property
    def seen_once(self) -> bool:
        return self.design in ("open wedge", "cross-sections")

    @property
    def has_clinics(self) -> bool:
        return self.design in ("cluster", "closed wedge", "open wedge", "cross-sections")

    @property
    def has_elements(self) -> bool:
        return self.has_clinics or self.in_groups

    @property
    def attends(self) -> bool:
        return "attendance" in self.covariate

    @property
    def stops(self) -> bool:
        """Whether some of the treated stop before the last visit, which is known for everyone."""
        return self.covariate == "stopping treatment" and not (self.switches or self.seen_once)

    @property
    def by_rubin(self) -> bool:
        return self.option.endswith("rubin")

    @property
    def by_sex(self) -> bool:
        """Whether the effect differs by sex, and the formula says so."""
        return self.option in ("by", "equal_weights")

    @property
    def delta_on_a_link(self) -> bool:
        return self.option == "delta" and self.family not in ("gaussian", "student_t")

    @property
    def straight(self) -> bool:
        """Whether the formula has a line in time."""
        return self.time in ("line", "no plan") or self.term == "spline"

    @property
    def term(self) -> str:
        """How the model ties a subject's visits. The bootstrap and single visits need nothing."""
        return "" if self.seen_once or self.family == "fractional" else self.subjects

    def pairs(self) -> set[tuple]:
        return set(itertools.combinations(zip(self._fields, self, strict=True), 2))


def refusals(plan: Plan) -> list[str]:
    """What the manual says cannot be done, as a word that each refusal must hold."""
    normal, option, term = plan.family == "gaussian", plan.option, plan.term
    after_dropout, no_cohort = (
        option in AFTER_DROPOUT,
        plan.switches or plan.seen_once or plan.time == "no plan",
    )
    no_one_normal = (
        not normal or plan.in_groups or plan.attends or plan.stops or term in ("dp", "path")
    )
    unplanned = plan.time == "no plan" or (plan.seen_once and plan.time == "days that vary")
    reasons = {
        "dropout|delta": after_dropout
        and (no_cohort or term == "patterns" or (option != "delta" and no_one_normal)),
        "historical": option == "historical"
        and (
            not (normal or plan.family in ("bernoulli", "binomial"))
            or plan.outcome == "censored"
            or plan.switches
            or term in ("dp", "spline", "patterns")
            or (not normal and (plan.rolls or term == "path"))
        ),
        "nobody left": option == "by_reason" and plan.dropout == "none",
        "rubin|Rubin": plan.by_rubin and (no_cohort or plan.family == "fractional"),
        "no arm 'newer'": option == "pooled" and plan.design not in ("three arms", "added arm"),
        "responder": option in RESPONDERS
        and (
            unplanned
            or plan.outcome == "censored"
            or not (plan.by_rubin or normal or plan.family == "lognormal")
        )
        or option == "fall"
        and (
            no_cohort
            or plan.stops
            or plan.design == "sessions over time"
            or "logged" in plan.outcome
        ),
        "standardised": option == "standardised"
        and (
            plan.family not in ("gaussian", "student_t") or plan.outcome == "censored" or unplanned
        ),
        "odds_ratio": option == "odds_ratio"
        and not (
            plan.family in ("bernoulli", "fractional") or plan.out_of_days or plan.zeros_apart
        ),
        "change_from": option == "change_from" and plan.design == "crossover",
        "by cannot|by ": option == "by" and term == "patterns",
        "residual": term in RESIDUALS
        and (
            plan.family not in ("gaussian", "lognormal")
            or (plan.time == "no plan" and term != "exponential")
            or (plan.family == "lognormal" and option == "delta")
        ),
        "arm_varies": plan.switches and (term in ("dp", "patterns") or plan.family == "fractional"),
        "correlation_by|arm_varies": plan.switches and term == "toeplitz by arm",
        "fractional": plan.family == "fractional" and plan.has_elements,
        "needs time as a number": plan.time == "labels"
        and term in ("path", "spline", "patterns", "exponential"),
        "pattern": term == "patterns" and plan.dropout == "none",
        "date": plan.time == "dates" and plan.seen_once,
    }
    return [words for words, applies in reasons.items() if applies]


def faults(plan: Plan) -> list[str]:
    """Each way in which the model is wrong for the trial, as words that name it in a warning."""
    changing = plan.course == "changing"
    found = {
        "overdispersion": plan.outcome.startswith("overdispersed"),
        "excess zeros": plan.outcome in ("abstainers", "bounded"),
        "unequal SDs": plan.outcome in ("unequal spread", "bounded"),
        "not lognormal": plan.outcome == "gamma costs",
        "distribution": plan.outcome in ("skewed", "bounded", "gamma costs"),
        "course over time|smoothing": (changing or plan.time == "no plan") and plan.straight,
        "change over time": changing and plan.design in ("cluster", "cross-sections"),
        "carry-over": changing and plan.design == "crossover",
        "time on treatment": changing and "wedge" in plan.design and not plan.attends,
        "how dose is read|dose changes": plan.covariate == "undeclared attendance",
        "elements to zero": plan.option == "zero" and plan.has_elements,
        "weighted for dropout": plan.family == "fractional" and plan.time == "no plan",
        # Dropout by the last outcome seen is at random, which a pattern mixture does not assume.
        "pattern": plan.term == "patterns" and plan.dropout == "by the last outcome",
        "off changes after baseline": plan.stops and plan.time == "no plan",
        "how urban is read": "trait" in plan.covariate and plan.has_clinics,
    }
    return [words for words, applies in found.items() if applies]


def _completed(pair: tuple, rng: random.Random, plain: bool) -> Plan:
    free = {name: rng.choice(values) for name, values in CHOICES.items()}
    if plain:
        free |= {name: value for name, value in PLAIN.items() if rng.random() < 0.6}
    return Plan(**free | dict(pair))


def every_pair() -> set[tuple]:
    return {
        ((one, a), (other, b))
        for one, other in itertools.combinations(CHOICES, 2)
        for a, b in itertools.product(CHOICES[one], CHOICES[other])
    }


def plans(seed: int, sound: int = 200) -> list[Plan]:
    """Trials that hold every pair of choices, and more until `sound` of them have a right model.

    A refusal says nothing about the other choices in its trial. So each pair is first given a
    trial that should run, and only the pairs that cannot run at all get one that is refused.
    """
    rng, found, impossible = random.Random(seed), list[Plan](), []
    lacking = every_pair()
    for pair in rng.sample(sorted(lacking), len(lacking)):
        if pair in lacking:
            tried = (_completed(pair, rng, plain=True) for _ in range(2000))
            running = list(itertools.islice((p for p in tried if not refusals(p)), 25))
            if not running:
                impossible.append(pair)
                continue
            found.append(max(running, key=lambda plan: len(plan.pairs() & lacking)))
            lacking -= found[-1].pairs()
    others = (_completed((), rng, plain=True) for _ in itertools.count())
    right = (plan for plan in others if not (refusals(plan) or faults(plan)))
    found += itertools.islice(right, max(sound - sum(not faults(plan) for plan in found), 0))
    for pair in impossible:
        tried = [_completed(pair, rng, plain=True) for _ in range(200)]
        found.append(min(tried, key=lambda plan: len(refusals(plan))))
    return found
