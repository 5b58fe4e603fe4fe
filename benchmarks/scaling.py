"""Time per gradient and peak memory as a simulated trial grows: python benchmarks/scaling.py.

The model has DP subject effects and a CAR term. Memory is that of a whole `stanmm fit` with
few draws, so that the sizes can be compared. --full adds ten times the clients with the default
number of draws, and short trajectories, which change the time and not the memory.
"""

import sys
import time

import numpy as np
from cases import GROWTH, growth_model
from measure import OUT, remembered, timed

import stanmm as sm
from stanmm.engines import Embedded
from stanmm.model.design import Design
from stanmm.stan.program import Program
from stanmm.stan.starts import starting_values

SIZES = {
    "BRIGHT's size": (1, 1),
    "10 times the clients": (10, 1),
    "100 times the clients": (100, 1),
    "10 times the sessions": (1, 10),
}
SHORT = ["--chains", 2, "--warmup", 10, "--draws", 20]


def measure(size: int, length: int, settings: list) -> dict[str, float]:
    trial = sm.simulate.rolling_trial(size=size, length=length)
    model = growth_model(
        sm.SubjectEffects(GROWTH, "dp"),
        sm.Membership(trial.attendance, "session", "car", group="group"),
        file=trial.visits,
        simulated=True,
        max_depth=1,
    )
    program = Program(Design(model.loaded()))
    compiled = Embedded(program.code, program.data).model
    point, times = compiled.unconstrain(starting_values(program, np.random.default_rng(0))), []
    for _ in range(100):
        began = time.perf_counter()
        compiled.log_prob_grad(point)
        times.append(time.perf_counter() - began)
    folder = OUT / f"scaling-{size}-{length}"
    model.to_toml(folder / "model.toml")
    command = [
        sys.executable,
        "-m",
        "stanmm",
        "fit",
        folder / "model.toml",
        "--out",
        folder,
        "--seed",
        1,
    ]
    result = timed([*command, "--engine", "embedded", *settings])
    return result | {
        "gradient_ms": 1000 * np.median(times),
        "sessions": trial.attendance["session"].nunique(),
    }


def main() -> None:
    print("| trial | clients | sessions | ms per gradient | peak MB |\n" + "| --- " * 5 + "|")
    rows = [(name, *sizes, SHORT) for name, sizes in SIZES.items()]
    rows += [("10 times the clients, default draws", 10, 1, [])] * ("--full" in sys.argv)
    for name, *arguments in rows:
        r = remembered(f"scaling {name}", lambda arguments=arguments: measure(*arguments))
        print(
            f"| {name} | {299 * arguments[0]} | {r['sessions']} | {r['gradient_ms']:.2f} | "
            f"{r['peak_mb']:.0f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
