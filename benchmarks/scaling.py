"""Time per draw and peak memory as a simulated trial grows: python benchmarks/scaling.py.

The model has DP subject effects and a CAR term. Memory is that of a whole `stanmm fit` with
few draws, so that the sizes can be compared. --full adds 100 times the clients, and a
default fit of ten times the clients, sampled to the end.
"""

import functools
import itertools
import sys
import time

import numpy as np
from cases import GROWTH, growth_model
from measure import OUT, fit_command, remembered, timed
from threadpoolctl import threadpool_limits

import stanmm as sm
from stanmm.inference.nuts_with_gibbs import NutsWithGibbs
from stanmm.inference.tuning import tune
from stanmm.model.design import Design
from stanmm.stan.program import Program

SIZES = {
    "BRIGHT's size": (1, 1),
    "10 times the clients": (10, 1),
    "10 times the sessions": (1, 10),
}
if "--full" in sys.argv:
    SIZES["100 times the clients"] = (100, 1)
SHORT = ["--chains", 2, "--warmup", 10, "--draws", 20]


def model_of(size: int, length: int) -> sm.Model:
    trial = sm.simulate.rolling_trial(size=size, length=length)
    return growth_model(
        sm.SubjectEffects(GROWTH, "dp"),
        sm.Membership(trial.attendance, "session", "car", group="group", formula="1"),
        file=trial.visits,
        simulated=True,
    )


@threadpool_limits.wrap(1)  # as in a fit
def draw_times() -> dict[str, float]:
    """Median CPU milliseconds for a draw of all four chains, with its sweeps and 15 gradients each.

    The sizes take turns, so that a busy machine slows all alike.
    """
    methods, times = {}, {name: [] for name in SIZES}
    settings = {"engine": "embedded", "seed": 1, "cores": 1, "warmup": 0, "max_depth": 4}
    for name, sizes in SIZES.items():
        program = Program(Design(model_of(*sizes).replace(**settings).loaded()))
        methods[name] = NutsWithGibbs(program, tune(program), progress=False)
        methods[name].sample(1)
    for _, name in itertools.product(range(3), SIZES):
        began = time.process_time()
        methods[name].sample(7)  # with three runs of sweeps
        times[name].append((time.process_time() - began) / 7)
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
    times = remembered(f"scaling draws of {len(SIZES)}", draw_times)
    print("| trial | clients | sessions | ms a draw | peak MB | CPU s | fit.nc, MB |")
    print("| --- " * 7 + "|")
    rows = [(name, *sizes, SHORT) for name, sizes in SIZES.items()]
    rows += [("10 times the clients, a default fit", 10, 1, [])] * ("--full" in sys.argv)
    for name, size, length, settings in rows:
        fit = remembered(f"scaling {name}", functools.partial(whole_fit, size, length, settings))
        each = f"{times[name]:.0f}" if name in times else ""
        cells = [name, 299 * size, 245 * size * length, each]
        cells += [round(fit[key]) for key in ("peak_mb", "cpu_seconds", "file_mb")]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


if __name__ == "__main__":
    main()
