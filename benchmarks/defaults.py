"""Whole fits with default settings: python benchmarks/defaults.py [--seeds N] [FILE.toml ...].

It takes the shipped examples, or the model files named. The exit status is 1 if any fit ends with
a warning about sampling. `--checkout FOLDER` measures another copy of the source.
"""

import argparse
import functools
import re
import sys
from pathlib import Path

import pandas as pd
from measure import OUT, fit_command, remembered, timed

import stanmm as sm
from stanmm.common.files import shipped
from stanmm.diagnostics.sampling import rows_to_judge

ABOUT_SAMPLING = re.compile("R-hat|effective draws|diverged|cut short|truncation binds|chains dis")
COLUMNS = {
    "cpu_seconds": "CPU s",
    "wall_seconds": "wall s",
    "draws": "draws a chain",
    "slowest": "least ESS",
    "effect": "effect's ESS",
    "peak_mb": "peak MB",
    "retries": "restarts",
}


def measure(
    spec: Path, key: str, engine: str, checkout: Path | None, seed: int
) -> dict[str, object]:
    out = OUT / f"{key}-{seed}"
    command = fit_command(spec.resolve(), out, engine, seed)
    command = ["env", "-C", checkout, *command] if checkout else command
    if engine == "cmdstan" and seed == 1:  # compiles the program
        timed([*command, "--warmup", 0, "--draws", 4, "--chains", 1])
    result, fit = timed(command), sm.load(out)
    fits = getattr(fit, "fits", {"": fit}).values()
    sizes = pd.concat([one.summary()["ess_bulk"] for one in fits])
    return result | {
        "draws": max(one.info.get("iterations", 0) for one in fits),
        "retries": sum(one.info.get("retries", 0) for one in fits),
        "slowest": min(rows_to_judge(one)["ess_bulk"].min() for one in fits),
        "effect": fit.effects()["ess_bulk"].min(),
        "sizes": sizes.to_dict(),
        "warnings": [text for text in fit.warnings if ABOUT_SAMPLING.search(text)],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--engine", default="embedded")
    parser.add_argument("--checkout", type=Path, metavar="FOLDER")
    arguments, warned = parser.parse_args(), 0
    engine, checkout = arguments.engine, arguments.checkout
    print(f"| model | {' | '.join(COLUMNS.values())} | fits that warn |")
    print("| --- " * (len(COLUMNS) + 2) + "|")
    for spec in arguments.specs or sorted(shipped("data").glob("*/*.toml")):
        name = spec.stem if "_" in spec.stem else f"{spec.parent.name}_{spec.stem}"
        key = f"defaults-{name}-{engine}" + (f"-{checkout.resolve().name}" if checkout else "")
        one = functools.partial(measure, spec, key, engine, checkout)
        runs = pd.DataFrame(
            remembered(f"{key}-{seed}", functools.partial(one, seed))
            for seed in range(1, arguments.seeds + 1)
        )
        spans = [", ".join(f"{value:,.0f}" for value in runs[column]) for column in COLUMNS]
        count = runs["warnings"].map(bool).sum()
        print(f"| `{name}` | {' | '.join(spans)} | {count} of {len(runs)} |", flush=True)
        for text in runs["warnings"].sum():
            print(f"{name}: {text}", file=sys.stderr)
        warned += count
    return int(warned > 0)


if __name__ == "__main__":
    sys.exit(main())
