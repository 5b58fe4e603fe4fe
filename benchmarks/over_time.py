"""Attendance over time beside a static membership term: python benchmarks/over_time.py [TRIALS].

It times a gradient of each at BRIGHT's size. Then it fits both to simulated trials in which the
sessions add up and fade, and compares the treatment effects and the sessions' own effects with the
truth. This measures; it sets no goal.
"""

import functools
import sys
import time
import warnings

import numpy as np
import pandas as pd
from cases import GROWTH, growth_model
from measure import remembered
from operating import SAMPLER

import stanmm as sm
from stanmm.engines import Embedded
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.starts import starting_values
from stanmm.model.design import Design
from stanmm.stan.program import Program

TERMS = {
    "over time": {"time": "week", "accumulate": "sum", "half_life": 12},
    "static, after baseline": {"weight": "one", "formula": "0 + I(week > 0)"},
}


def gradient_times(subjects: sm.SubjectEffects) -> list[float]:
    """Median CPU milliseconds, static and timed. They take turns, so a busy machine slows both."""
    trial, calls, times = sm.simulate.rolling_trial(), [], [[], []]
    attended = trial.attendance.assign(
        month=trial.attendance.groupby("subject").cumcount() / 4 + 0.1
    )
    for settings in ({"formula": "1"}, {"time": "month", "half_life": 3}):
        term = sm.Membership(attended, "session", "car", group="group", **settings)
        program = Program(Design(growth_model(subjects, term, file=trial.visits).loaded()))
        pilot = fit_pilot(program.design)
        compiled = Embedded(program.code, program.data(pilot)).model
        point = compiled.unconstrain(starting_values(program, pilot, np.random.default_rng(0)))
        calls.append(functools.partial(compiled.log_prob_grad, point))
    for _ in range(100):
        for call, own in zip(calls, times, strict=True):
            began = time.process_time()
            for _ in range(10):
                call()
            own.append(100 * (time.process_time() - began))
    return np.median(times, axis=1).tolist()


def errors(name: str, seed: int) -> dict[str, float]:
    trial = sm.simulate.weekly_groups(seed)
    term = sm.Membership(
        trial.attendance.assign(one=1), "session", "car", group="group", **TERMS[name]
    )
    roles = {"subject": "client", "time": "week", "arm": "arm", "reference": "usual"}
    model = sm.Model("score ~ arm * C(week)", sm.SubjectEffects(), term, **roles)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sm.FitWarning)
        fit = model.fit(trial.visits, seed=seed, progress=False, **SAMPLER)
    summary, found = fit.summary(), {}
    for row in fit.effects(times=[4, 12]).itertuples():
        truth = trial.truth[f"group - usual at {row.time:g}"]
        found[f"bias at {row.time:g}"] = row.mean - truth
        found[f"coverage at {row.time:g}"] = float(row.lower < truth < row.upper)
    mean, true = summary.filter(like="mean[", axis=0).iloc[0], trial.details["sessions"]["effect"]
    found["effect of a session"] = mean["mean"]
    found["its coverage"] = float(mean["lower"] < -1 < mean["upper"])
    fitted = fit.element_effects()
    own = true.to_numpy()[np.array(fit.design.elements[0].graph.labels, int) - 1]
    found["correlation of sessions"] = np.corrcoef(fitted["mean"], own)[0, 1]
    return found | {"sigma": summary.loc["sigma", "mean"]}


def main(trials: int) -> None:
    for prior in ("normal", "dp"):
        static, timed = gradient_times(sm.SubjectEffects(GROWTH, prior))
        print(f"{prior} subject effects: {timed:.3f} ms a gradient, against {static:.3f} ms")
    for name in TERMS:
        rows = pd.DataFrame(
            remembered(f"over-time-{name[:4]}-{seed}", functools.partial(errors, name, seed))
            for seed in range(1, trials + 1)
        )
        print(f"\n{name}", rows.agg(["mean", "sem"]).T.round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 60)
