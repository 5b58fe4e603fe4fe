"""Time per gradient and peak memory as a simulated trial grows: python benchmarks/scaling.py.

The model has DP subject effects and a CAR term. Memory is that of a whole `stanmm fit` with
few draws, so that the sizes can be compared. --full adds a default fit of ten times the
clients, sampled to the end.
"""

import functools
import itertools
import sys
import time

import numpy as np
from cases import GROWTH, growth_model
from measure import OUT, fit_command, remembered, timed

import stanmm as sm
from stanmm.engines import Embedded
from stanmm.inference.pilot import fit_pilot
from stanmm.inference.starts import starting_values
from stanmm.model.design import Design
from stanmm.stan.program import Program

SIZES = {
    "BRIGHT's size": (1, 1),
    "10 times the clients": (10, 1),
    "100 times the clients": (100, 1),
    "10 times the sessions": (1, 10),
}
SHORT = ["--chains", 2, "--warmup", 10, "--draws", 20]


def model_of(size: int, length: int) -> sm.Model:
    trial = sm.simulate.rolling_trial(size=size, length=length)
    return growth_model(
        sm.SubjectEffects(GROWTH, "dp"),
        sm.Membership(trial.attendance, "session", "car", group="group", formula="1"),
        file=trial.visits,
        simulated=True,
    )


def gradient_times() -> dict[str, float]:
    """Median CPU milliseconds. The sizes take turns, so that a busy machine slows all alike."""
    calls, times = {}, {name: [] for name in SIZES}
    for name, sizes in SIZES.items():
        program = Program(Design(model_of(*sizes).loaded()))
        pilot = fit_pilot(program.design)
        compiled = Embedded(program.code, program.data(pilot)).model
        point = compiled.unconstrain(starting_values(program, pilot, np.random.default_rng(0)))
        calls[name] = functools.partial(compiled.log_prob_grad, point)
    for _, name, _ in itertools.product(range(20), SIZES, range(5)):
        began = time.process_time()
        calls[name]()
        times[name].append(time.process_time() - began)
    return {name: 1000 * np.median(values) for name, values in times.items()}


def whole_fit(size: int, length: int, settings: list) -> dict[str, float]:
    model = model_of(size, length).replace(**{"max_depth": 1} if settings else {})
    folder = OUT / f"scaling-{size}-{length}"
    model.to_toml(folder / "model.toml")
    result = timed([*fit_command(folder / "model.toml", folder, "embedded", 1), *settings])
    if not settings:
        fit = sm.load(folder)
        print(fit, f"{fit.info['iterations']} draws a chain", sep="\n", file=sys.stderr)
    return result | {"file_mb": (folder / "fit.nc").stat().st_size / 1e6}


def main() -> None:
    gradients = remembered("scaling gradients", gradient_times)
    print("| trial | clients | sessions | ms per gradient | peak MB | CPU s | fit.nc, MB |")
    print("| --- " * 7 + "|")
    rows = [(name, *sizes, SHORT) for name, sizes in SIZES.items()]
    rows += [("10 times the clients, a default fit", 10, 1, [])] * ("--full" in sys.argv)
    for name, size, length, settings in rows:
        fit = remembered(f"scaling {name}", functools.partial(whole_fit, size, length, settings))
        gradient = f"{gradients[name]:.2f}" if name in gradients else ""
        cells = [name, 299 * size, 245 * size * length, gradient]
        cells += [round(fit[key]) for key in ("peak_mb", "cpu_seconds", "file_mb")]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
