"""Whole fits with default settings: python benchmarks/defaults.py [--seeds N] [FILE.toml ...].

It takes the shipped examples, or the model files named. The exit status is 1 if any fit ends with
a warning about sampling.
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

ABOUT_SAMPLING = re.compile("R-hat|effective draws|diverged|cut short|truncation binds|chains dis")


def measure(spec: Path, name: str, seed: int) -> dict[str, object]:
    out = OUT / f"defaults-{name}-{seed}"
    result, fit = timed(fit_command(spec, out, "embedded", seed)), sm.load(out)
    fits = getattr(fit, "fits", {"": fit}).values()
    sizes = pd.concat([one.summary()["ess_bulk"] for one in fits])
    return result | {
        "draws": max(one.info.get("iterations", 0) for one in fits),
        "retries": sum(one.info.get("retries", 0) for one in fits),
        "file_mb": (out / "fit.nc").stat().st_size / 1e6,
        "slowest": sizes.min(),
        "effect": fit.effects()["ess_bulk"].min(),
        "sizes": sizes.to_dict(),
        "warnings": [text for text in fit.warnings if ABOUT_SAMPLING.search(text)],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("specs", nargs="*", type=Path)
    parser.add_argument("--seeds", type=int, default=3)
    arguments, warned = parser.parse_args(), 0
    print("| model | CPU s | draws a chain | least ESS | fit.nc, MB | restarts | fits that warn |")
    print("| --- " * 7 + "|")
    for spec in arguments.specs or sorted(shipped("data").glob("*/*.toml")):
        name = spec.stem if "_" in spec.stem else f"{spec.parent.name}_{spec.stem}"
        runs = pd.DataFrame(
            remembered(f"defaults-{name}-{seed}", functools.partial(measure, spec, name, seed))
            for seed in range(1, arguments.seeds + 1)
        )
        spans = [
            " to ".join(dict.fromkeys(f"{value:,.0f}" for value in runs[key].agg(["min", "max"])))
            for key in ("cpu_seconds", "draws", "slowest", "file_mb", "retries")
        ]
        count = runs["warnings"].map(bool).sum()
        print(f"| `{name}` | {' | '.join(spans)} | {count} of {len(runs)} |", flush=True)
        for text in runs["warnings"].sum():
            print(f"{name}: {text}", file=sys.stderr)
        warned += count
    return int(warned > 0)


if __name__ == "__main__":
    sys.exit(main())
