"""A generated trial as a user would hand it over: its tables, and the usual model for it."""

import numpy as np
import pandas as pd

import stanmm as sm
from generated.choices import REFERENCE_BASED, RESPONDERS, Plan
from generated.world import DAYS, FALL, FALL_OF_COSTS, VISITS, World, line_of

ARMS = np.array(["usual", "new", "newer"])
LABELS = np.array(["Baseline", "Week 4", "Week 8", "Week 12"])
FLOOR = 22  # about a sixth of the censored outcomes are below it
OUTCOME = {"logged costs": "log(y)"}


def planned_times(plan: Plan) -> list:
    """The four visits, as the model file names them."""
    if plan.time == "labels":
        return LABELS.tolist()
    in_days = plan.time in ("dates", "days that vary")
    return (2019 + VISITS if plan.time == "years" else VISITS * (28 if in_days else 4)).tolist()


def visits_table(world: World, rng: np.random.Generator) -> pd.DataFrame:
    plan, people = world.plan, world.people
    person, visit = np.nonzero(world.enrolled)
    arm, time = people.arm[person, visit], np.array(planned_times(plan))[visit]
    if plan.time == "dates":
        first = pd.Timestamp(2021, 1, 4) + pd.to_timedelta(rng.integers(300, size=len(people)), "D")
        time = (first[person] + pd.to_timedelta(time, "D")).strftime("%Y-%m-%d")
    elif plan.time == "days that vary":
        time = time + rng.integers(-3, 4, len(time)) * (visit > 0)
    elif plan.time == "no plan":  # recorded so loosely that the visits run into each other
        time = (time + rng.uniform(-1.9, 1.9, len(time)) * (visit > 0)).round(2)
    takes = 1 * (world.takes[person] & (arm > 0))
    in_group = (arm > 0) | plan.has_clinics
    table = pd.DataFrame(
        {
            "id": person + 1,
            "arm": ARMS[arm],
            "time": time,
            "visit": LABELS[visit],
            "after": 1 * (visit > 0),
            "y": np.where(world.seen, world.y, np.nan)[person, visit],
            "clinic": np.where(in_group, np.char.add("c", people.clinic[person].astype(str)), None),
            "cohort": np.where(people.late, "late", "early")[person],
            "urban": people.trait[person],
            "sex": np.where(people.female, "female", "male")[person],
            "age": np.where(world.lacks_age, np.nan, 45 + 10 * people.age)[person].round(1),
            "base": (30 + 5 * people.age)[person].round(1),
            "dose": (people.arm > 0).cumsum(axis=1)[person, visit]
            if "wedge" in plan.design
            else takes,
        }
    )
    if plan.option == "by_reason":
        reason = np.where(rng.random(len(people)) < 0.5, "side effect", "moved away")
        table["why"] = np.where(world.seen[:, -1], None, reason)[person]
    if plan.outcome == "censored":
        table["y"] = table["y"].clip(lower=FLOOR)
    if plan.stops:  # which only the rows without an outcome can tell of those who left
        return table.assign(off=1 * (~world.takes[person] & (arm > 0) & (visit == VISITS[-1])))
    return table if rng.random() < 0.5 else table.dropna(subset="y")  # exports do either


def _terms(world: World) -> list:
    plan, people = world.plan, world.people
    own = sm.SubjectEffects()
    terms = {
        "": [],
        "intercept": [own],
        "slope": [sm.SubjectEffects("1 + after" if plan.time == "labels" else "1 + time")],
        "unstructured": [sm.Residual("unstructured")],
        "ar1": [own, sm.Residual("ar1")],
        "toeplitz by arm": [sm.Residual("toeplitz", correlation_by=["arm"])],
        "exponential": [own, sm.Residual("exponential")],
        "dp": [sm.SubjectEffects(prior="dp", atoms=12)],
        "path": [own, sm.Brownian()],
        "spline": [own, sm.Spline(knots=2, by_arm=not plan.switches)],
        "patterns": [own, sm.PatternMixture()],
    }[plan.term]
    if plan.has_clinics:
        terms.append(sm.Session("clinic"))
    elif plan.design == "partly nested":
        terms.append(sm.Session("clinic", formula="0 + after"))
    elif plan.rolls:
        visits = [0, 4, 8] if plan.time == "labels" else planned_times(plan)
        rows = [
            (i + 1, f"{people.clinic[i]}.{people.session[i] + k}", people.clinic[i], k)
            for i in np.flatnonzero((people.arm[:, 0] > 0) & world.enrolled.any(axis=1))
            for k in (1, 2)
        ]
        attended = pd.DataFrame(rows, columns=["id", "session", "group", "when"])
        attended["when"] = attended["when"].map(lambda k: (visits[k - 1] + visits[k]) / 2)
        attended["session"] = "S" + attended["session"].str.replace(".", "0")
        start = {"formula": "0 + after"} if plan.design == "rolling groups" else {"time": "when"}
        terms.append(sm.Membership(attended, "session", "car", group="group", **start))
    return terms + ([_earlier_controls(world)] if plan.option == "historical" else [])


def _earlier_controls(world: World) -> sm.Historical:
    """Three small studies of the same kind of people. Days are counted for one day each."""
    plan, last = world.plan, planned_times(world.plan)[-1]
    y = world.earlier_controls(3, 12)
    if plan.family == "bernoulli" or plan.out_of_days:
        events = np.round(y.sum(axis=1))
        table = pd.DataFrame({"subjects": y.shape[1], "events": events})
        return sm.Historical(table, events="events", time=last)
    table = pd.DataFrame({"subjects": y.shape[1], "m": y.mean(axis=1), "s": y.std(axis=1, ddof=1)})
    return sm.Historical(table, mean="m", sd="s", time=last)


def _formula(plan: Plan) -> str:
    clock = {"labels": "time", "days that vary": "visit"}.get(plan.time, "C(time)")
    clock = "time" if plan.straight else clock
    right = f"arm + {clock}" if plan.switches else f"arm * {clock}"
    right = f"({right}) * sex" if plan.by_sex else right
    dose = "dose" if plan.switches else f"dose * {clock}"
    covariates = {"none": "", "baseline score": "base", "trait of the clinic": "urban"}
    covariates["stopping treatment"] = "off" * plan.stops
    covariate = dose if plan.attends else covariates.get(plan.covariate, "age")
    summands = [right, covariate, "cohort" * (plan.design == "added arm")]
    return f"{OUTCOME.get(plan.outcome, 'y')} ~ {' + '.join(filter(None, summands))}"


def main_scale(plan: Plan) -> str:
    if plan.option in RESPONDERS:
        return "responders"
    shares = plan.family in ("bernoulli", "fractional") or plan.out_of_days
    odds = plan.option == "odds_ratio" and plan.zeros_apart
    return "probability" if shares or odds else "mean"


def model_of(world: World) -> sm.Model:
    plan, times = world.plan, planned_times(world.plan)
    formula = _formula(plan)
    line = float(np.log(line_of(plan))) if plan.outcome == "logged costs" else line_of(plan)
    fall = f"{FALL_OF_COSTS}%" if plan.family == "lognormal" else FALL
    settings = {
        "jump_by_rubin": {"dropout": "jump_to_reference"},
        "by_reason": {"dropout": {"side effect": "jump_to_reference"}, "dropout_reason": "why"},
        "pooled": {"arms": [["new", "newer"], "usual"]},
        "responder": {"responder": {"below": line}},
        "responder_by_rubin": {"responder": {"below": line}},
        "fall": {"responder": {"fall": fall, "baseline": times[0]}},
        "times": {"times": [times[2]]},
        "windows": {"windows": [[times[1], times[3]]], "window_scale": main_scale(plan)},
        "delivered": {"elements": "delivered"},
        "zero": {"elements": "zero"},
        "delta": {"delta": world.delta},
        "by": {"by": "sex"},
        "change_from": {"change_from": times[0]},
        **{name: {"dropout": name} for name in REFERENCE_BASED},
    }.get(plan.option, {})
    if plan.by_rubin:
        settings["variance"] = "rubin"
    if plan.stops:
        settings["attendance_columns"] = ["off"]
    if plan.option == "windows":
        settings["threshold"] = world.delta / 10
    if plan.time == "no plan":
        settings.setdefault("times", [times[3]])
    if plan.outcome == "censored":
        settings["censored"] = {"lower": FLOOR}
    if plan.out_of_days:
        settings["trials"] = DAYS
    if "gaps" in plan.covariate:
        settings["missing_covariates"] = "drop" if "dropping" in plan.covariate else "indicator"
    if plan.covariate == "attendance":
        settings["attendance_columns"] = ["dose"]
    return sm.Model(
        formula,
        *_terms(world),
        subject="id",
        time="time",
        arm="arm",
        reference="usual",
        arm_varies=plan.switches,
        family=plan.family,
        simulated=True,
        **settings,
    )


def reported(fit: sm.Fit, world: World) -> tuple[float, float, float]:
    """The estimate that the user would read, and its 95% interval. A ratio is given by its log."""
    plan = world.plan
    ratio = plan.option in ("ratio", "odds_ratio")
    if plan.option == "windows":
        table = fit._windows().query("quantity == 'signed'")
    else:
        measure = plan.option if ratio or plan.option == "standardised" else "difference"
        weights = "equal" if plan.option == "equal_weights" else "proportional"
        table = fit.effects(scale=main_scale(plan), measure=measure, weights=weights)
    if plan.option == "by":
        table = table[table["sex"] == "female"]
    first = "pooled" if plan.option == "pooled" else ARMS[world.people.arm.max()] + " "
    row = table[table["contrast"].str.startswith(first)].iloc[-1]
    values = row[["median", "lower", "upper"]].to_numpy(float)
    return tuple(np.log(values) if ratio else values)
