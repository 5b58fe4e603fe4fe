"""Time and peak memory of a whole process, and a store that lets a long run resume."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

OUT = Path(__file__).parents[1] / "build" / "benchmarks"


def timed(command: Sequence[object]) -> dict[str, Any]:
    """Run a command, and count the children that it waits for.

    A small process starts it, since a child's peak memory counts its parent's at the fork.
    """
    OUT.mkdir(parents=True, exist_ok=True)
    with (OUT / "output.log").open("a") as log:
        words = [sys.executable, __file__, *map(str, command)]
        done = subprocess.run(words, stdout=subprocess.PIPE, stderr=log)
    if done.returncode:
        raise RuntimeError(f"{command} failed; see {OUT / 'output.log'}")
    return json.loads(done.stdout)


def fit_command(spec: Path, out: Path, engine: str, seed: int) -> list[object]:
    options = ["--out", out, "--engine", engine, "--seed", seed]
    return [sys.executable, "-m", "stanmm", "fit", spec, *options]


def remembered(key: str, measure: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """The stored measurement, or a new one. Delete build/benchmarks to measure afresh."""
    path = OUT / f"{key}.json"
    if not path.exists():
        result = measure()
        OUT.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(result))
    return json.loads(path.read_text())


if __name__ == "__main__":
    began = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(sys.argv[1:], stdout=sys.stderr).pid, 0)
    cpu, wall = usage.ru_utime + usage.ru_stime, time.perf_counter() - began
    print(json.dumps({"cpu_seconds": cpu, "wall_seconds": wall, "peak_mb": usage.ru_maxrss / 1024}))
    sys.exit(bool(status))
