"""Run the chains of a compiled CmdStan program, and read their draws.

The Gibbs sampler restarts the chains every few draws. So the data are encoded once, and the
program is called directly, with the arguments that cmdstanpy's `sample` would give it. A test
checks that both give the same draws.
"""

import functools
import json
import re
import subprocess
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
import stanio

from stanmm.common.arrays import Array
from stanmm.engines.base import STATISTICS, Advance, Request, Run
from stanmm.errors import SamplingError

ITERATION = re.compile(r"Iteration:\s*(\d+)")
LINES_IN_ERROR = 12
REPORT_SECONDS = 0.2


def as_json(values: dict[str, Any]) -> bytes:
    return str(stanio.dump_stan_json(values)).encode()


def _command(executable: Path, folder: Path, request: Request, chain: int) -> list[str]:
    start = folder / f"start-{chain}.json" if request.starts else request.start_radius
    command = [str(executable), f"id={chain + 1}", "random", f"seed={request.seed}"]
    command += ["data", f"file={folder / 'data.json'}", f"init={start}"]
    command += ["output", f"file={folder / f'draws-{chain}.csv'}", "refresh=10", "sig_figs=17"]
    command += ["method=sample", f"num_samples={request.draws}", f"num_warmup={request.warmup}"]
    command += ["algorithm=hmc", "engine=nuts", f"max_depth={request.max_depth}"]
    if request.step_size is not None:
        command.append(f"stepsize={request.step_size}")
    if request.metric is not None:
        command += [f"metric={request.metric_kind}", f"metric_file={folder / 'metric.json'}"]
    if not request.warmup:
        return [*command, "adapt", "engaged=0"]
    return [*command, "adapt", "engaged=1", f"delta={request.target_accept}", "save_metric=1"]


class _Processes:
    """One process for each chain. Each runs in a thread that counts its iterations."""

    def __init__(self, chains: int) -> None:
        self.iterations = [0] * chains
        self.started: list[subprocess.Popen[str]] = []
        self.lock, self.stopped = threading.Lock(), False

    def run(self, chain: int, command: list[str]) -> None:
        with self.lock:
            if self.stopped:
                return
            try:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    errors="replace",
                )
            except OSError as error:
                raise SamplingError(f"CmdStan's program could not be started: {error}") from None
            self.started.append(process)
        said: list[str] = []
        with process:
            for line in process.stdout or ():
                if found := ITERATION.match(line):
                    self.iterations[chain] = int(found[1])
                elif line.strip() and not line.startswith("  "):  # it echoes its settings indented
                    said = [*said[1 - LINES_IN_ERROR :], line]
        if process.returncode:
            raise SamplingError(
                f"CmdStan failed: chain {chain + 1} ended with status {process.returncode}. "
                f"It said:\n{''.join(said).rstrip()}"
            )

    def stop(self) -> None:
        with self.lock:
            self.stopped = True
            for process in self.started:
                process.kill()


def _run_all(commands: list[list[str]], cores: int, advance: Advance) -> None:
    """If one chain fails, or the user interrupts, the others end at once."""
    processes, reported = _Processes(len(commands)), 0
    with ThreadPoolExecutor(cores) as pool:
        try:
            waiting = {pool.submit(processes.run, *job) for job in enumerate(commands)}
            while waiting:
                ended, waiting = wait(waiting, REPORT_SECONDS, FIRST_EXCEPTION)
                for job in ended:
                    job.result()
                if further := sum(processes.iterations) - reported:
                    advance(further)
                    reported += further
        finally:
            processes.stop()


@functools.lru_cache(4)
def _variables(header: str) -> dict[str, stanio.reshape.Variable]:
    return dict(stanio.parse_header(header))


def _read(path: Path) -> tuple[str, Array]:
    """A chain's header and its draws."""

    def rows(lines: Iterable[str]) -> Iterator[str]:
        line = ""
        for line in lines:
            if line.strip() and not line.startswith("#"):
                yield line
        if not line.startswith("#") and line != "\n":  # a whole file ends with the chain's times
            raise EOFError

    with path.open(encoding="utf-8", errors="replace") as file:
        table = rows(file)
        return next(table), np.loadtxt(table, delimiter=",", ndmin=2)


def _adapted_metric(folder: Path, chain: int) -> Array:
    saved = json.loads((folder / f"draws-{chain}_metric.json").read_text(encoding="utf-8"))
    return np.array(saved["inv_metric"], float)


def _results(folder: Path, request: Request) -> Run:
    chains, metric = range(request.chains), None
    try:  # CmdStan does not notice a failure to write, and leaves the file cut short
        headers, draws = zip(*(_read(folder / f"draws-{c}.csv") for c in chains), strict=True)
        table = np.stack(draws).reshape(request.chains, request.draws, headers[0].count(",") + 1)
        if request.warmup:
            metric = np.mean([_adapted_metric(folder, chain) for chain in chains], axis=0)
    except ValueError, EOFError:
        raise SamplingError(
            f"CmdStan could not write all of its draws to {folder}. If that disk is full, set "
            "TMPDIR to a folder on another."
        ) from None
    values = stanio.stan_variables(_variables(headers[0]), table)
    statistics = {name: values.pop(column).copy() for column, name in STATISTICS.items()}
    return Run(values, statistics, metric)


def run_chains(
    executable: Path, data: bytes, folder: Path, request: Request, advance: Advance
) -> Run:
    """`data` is JSON. `folder` is for the chains' files, and is left empty."""
    try:
        (folder / "data.json").write_bytes(data)
        for chain, start in enumerate(request.starts or ()):
            (folder / f"start-{chain}.json").write_bytes(as_json(start))
        if request.metric is not None:
            (folder / "metric.json").write_bytes(as_json({"inv_metric": request.metric}))
        commands = [_command(executable, folder, request, c) for c in range(request.chains)]
        _run_all(commands, request.cores, advance)
        return _results(folder, request)
    finally:
        for path in folder.iterdir():
            path.unlink()
