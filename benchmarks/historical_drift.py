"""False positives under historical controls: python benchmarks/historical_drift.py.

Six simulated studies have a control rate near 25%. The new trial has 20 controls and 40 treated
subjects with one and the same true rate, which drifts away from that. It succeeds if the posterior
probability that the treated do better is above 97.5%. A trial is just two counts, so the model is
fitted only along the border between success and failure, and each simulated trial is looked up.
The last column has a real effect, to show what borrowing gains.
"""

import numpy as np
import pandas as pd

import stanmm as sm
from stanmm.inference.fitting import fit_design
from stanmm.model.design import Design

EARLIER = pd.DataFrame({"subjects": [90, 60, 120, 75, 50, 105], "events": [21, 18, 27, 22, 10, 27]})
CONTROLS, TREATED, TRIALS = 20, 40, 100_000
RATES = [(rate, rate) for rate in (0.15, 0.25, 0.35, 0.45, 0.55, 0.7)] + [(0.25, 0.55)]
ANALYSES = {"no borrowing": None, "robust = 0": 0.0, "robust = 0.2": 0.2}


def succeeds(controls: int, treated: int, robust: float | None) -> bool:
    counts = {"id": [1, 2], "arm": ["control", "drug"], "n": [CONTROLS, TREATED]}
    model = sm.Model(
        "events ~ arm",
        *[] if robust is None else [sm.Historical(EARLIER, events="events", robust=robust)],
        subject="id",
        arm="arm",
        family="binomial",
        trials="n",
        simulated=True,
        seed=1,
        chains=1,
        draws=4000,
        engine="embedded",
    )
    fit = fit_design(Design(model.loaded(pd.DataFrame(counts | {"events": [controls, treated]}))))
    return bool(np.mean(fit.quantities["arm[T.drug]"] > 0) > 0.975)


def border(robust: float | None) -> np.ndarray:
    """For each count among the controls, the least among the treated that succeeds."""
    least, found = 1, []
    for controls in range(CONTROLS + 1):
        while least <= TREATED and not succeeds(controls, least, robust):
            least += 1
        found.append(least)
    return np.array(found)


def main() -> None:
    rng, rows = np.random.default_rng(1), {}
    for name, robust in ANALYSES.items():
        least = border(robust)
        rows[name] = {
            f"{control:.0%} and {treated:.0%}": 100
            * np.mean(
                rng.binomial(TREATED, treated, TRIALS)
                >= least[rng.binomial(CONTROLS, control, TRIALS)]
            )
            for control, treated in RATES
        }
    print("Simulated trials that succeed, in per cent, by the true rates of the two arms")
    print(pd.DataFrame(rows).T.round(1).to_string())


if __name__ == "__main__":
    main()
