"""Every long check, to its end: python benchmarks/validate.py, or make validate.

It can be stopped and started again. Each step keeps its finished fits in build/benchmarks, and a
step that has passed is not run again. Delete that folder after changing the code. A step that fails
does not stop the others, and makes the exit status 1.
"""

import subprocess
import sys
import zlib
from pathlib import Path

from measure import OUT

ROOT = Path(__file__).parents[1]
SCRIPTS = [
    ["generated_trials.py"],
    ["calibration.py"],
    ["operating.py"],
    ["four_clusters.py"],
    ["historical_drift.py"],
    ["prior_sensitivity.py"],
    ["planning.py"],
    ["defaults.py", "--seeds", "1"],
]
PYTEST = ["-m", "pytest", "-m", "slow", "-q"]


def python(*arguments: str) -> subprocess.CompletedProcess:
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, text=True)


def steps() -> dict[str, list[str]]:
    """Each slow test is a step of its own, so that a restart repeats at most one."""
    listed = python(*PYTEST, "--collect-only")
    listed.check_returncode()
    tests = {line: [*PYTEST, line] for line in listed.stdout.splitlines() if "::" in line}
    return {name: [f"benchmarks/{name}", *options] for name, *options in SCRIPTS} | tests


def main() -> int:
    failed, skipped = [], []
    OUT.mkdir(parents=True, exist_ok=True)
    for name, arguments in steps().items():
        print(f"\n## {name}\n", flush=True)
        kept = OUT / f"passed-{zlib.crc32(name.encode())}.txt"
        if kept.exists():
            print(kept.read_text("utf-8"))
            continue
        done = python(*arguments)
        print(done.stdout, flush=True)
        if done.returncode:
            failed.append(name)
        elif "SKIPPED" in done.stdout:  # as a test of real data is, without STANMM_DATA
            skipped.append(name)
        else:
            kept.write_text(done.stdout, "utf-8")
    print(f"Failed: {', '.join(failed) or 'none'}. Skipped: {', '.join(skipped) or 'none'}.")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
