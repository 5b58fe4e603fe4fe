"""Plans the fits of a simulation study, runs those that are not done, and keeps each result."""

import contextlib
import functools
import json
import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from stanmm.api.model import Model
from stanmm.common.files import replacing
from stanmm.errors import FitWarning, InputError, listing
from stanmm.model.options import Sampler
from stanmm.posterior.study_results import StudyResults
from stanmm.study.executors import Executor, on_cluster, on_processes
from stanmm.study.replicate import Analysis, checked_fit, digest, run_replicate

Task = tuple[str, str, int]
TASK = ["scenario", "model", "replicate"]


def _seed(*parts: Any) -> int:
    return int(digest(*parts)[:8], 16) >> 1


def _stored(path: Path, settings: str) -> dict[str, Any]:
    """An earlier call's record of one fit, or nothing."""
    if not path.is_file():
        return {}
    record = json.loads(path.read_text(encoding="utf-8"))
    if record["settings"] != settings:
        raise InputError(
            f"{path.parent} holds replicates made with another seed, sampler or model. "
            "Use a new folder, or the same settings."
        )
    return record


def _remarks(done: dict[Task, dict[str, Any]], failures: dict[Task, str], stale: int) -> list[str]:
    """Warnings about whatever was left out or replaced."""
    found = []
    if failures:
        found.append(
            f"{len(failures)} of {len(done) + len(failures)} fits failed and are left out; see "
            f"`failures`. One says: {next(iter(failures.values()))}"
        )
    if stale:
        found.append(
            f"{stale} stored fits were run again and replaced, because their data, true values or "
            "model have changed, or because an earlier release stored them."
        )
    estimated = {row["name"] for record in done.values() for row in record["rows"]}
    if unused := {key for record in done.values() for key in record["unmatched"]} - estimated:
        found.append(f"No model estimates the true value {listing(sorted(unused))}: left out.")
    return found


def executor(workers: int | None, client: Any) -> Executor:
    if client:
        return functools.partial(on_cluster, client=client)
    return functools.partial(on_processes, workers=workers)


@dataclass(frozen=True)
class Study:
    """How fits are run and kept. `title` is that of the progress bar, or None for no bar."""

    execute: Executor
    analyse: Analysis
    out: str | os.PathLike[str] | None
    seed: int
    sampler: dict[str, Any]
    title: str | None

    def run(
        self,
        scenarios: Mapping[str, Callable[[int], Any]],
        models: Mapping[str, Any],
        replicates: int,
    ) -> tuple[StudyResults, list[str]]:
        """The results, and warnings about whatever was left out or replaced."""
        out, seed, sampler = self.out, self.seed, self.sampler
        tasks: list[Task] = [
            (s, m, r) for r, s, m in product(range(1, replicates + 1), scenarios, models)
        ]
        settings = {
            name: digest(
                seed, sorted(sampler.items()), repr(model) if isinstance(model, Model) else ""
            )
            for name, model in models.items()
        }
        paths = {task: Path(out, f"{digest(*task)[:20]}.json") for task in tasks} if out else {}
        stored = {task: _stored(paths[task], settings[task[1]]) if out else {} for task in tasks}
        done, failures, stale = dict[Task, dict[str, Any]](), dict[Task, str](), 0
        jobs = [
            functools.partial(
                run_replicate,
                scenarios[s],
                models[m],
                self.analyse,
                _seed(seed, s, r),
                {"cores": 1, **sampler, "seed": _seed(seed, s, m, r)},
                stored[s, m, r].get("fingerprint"),
            )
            for s, m, r in tasks
        ]
        outcomes = self.execute(jobs)
        with contextlib.closing(outcomes):
            shown = tqdm(outcomes, self.title, len(jobs), disable=not self.title, mininterval=1)
            for index, result, error in shown:
                task = tasks[index]
                if error:
                    failures[task] = error
                elif result.misspelt:
                    raise InputError(*(f"Scenario {task[0]!r}: {text}" for text in result.misspelt))
                elif result.rows is None:
                    done[task] = stored[task]
                else:
                    stale += bool(stored[task])
                    done[task] = {"task": task, "settings": settings[task[1]], **asdict(result)}
                    if out:
                        with replacing(paths[task]) as temporary:
                            temporary.write_text(json.dumps(done[task]), encoding="utf-8")
        finished = [task for task in tasks if task in done]
        results = StudyResults(
            pd.DataFrame(
                [dict(zip(TASK, t, strict=True)) | row for t in finished for row in done[t]["rows"]]
            ),
            pd.DataFrame(
                [(*t, failures[t]) for t in tasks if t in failures], columns=[*TASK, "error"]
            ),
        )
        return results, _remarks(done, failures, stale)


def simulation_study(
    scenarios: Mapping[str, Callable[[int], Any]],
    models: Mapping[str, Any],
    replicates: int,
    *,
    out: str | os.PathLike[str] | None = None,
    seed: int = 0,
    workers: int | None = None,
    client: Any = None,
    progress: bool = True,
    **sampler: Any,
) -> StudyResults:
    """Fit every model to `replicates` data sets from every scenario.

    Parameters
    ----------
    scenarios : mapping
        From a name to a function that takes a seed and returns a `simulate.Simulated`. Its `truth`
        is keyed by rows of a fit's summary, and by effects such as "drug - placebo at 8", which
        are on the family's main scale unless they end in another, such as "(probability)".
    models : mapping
        From a name to a `Model`, or to a function from the `Simulated` to one.
    replicates : int
        How many data sets each scenario makes.
    out : path, optional
        A folder that keeps each finished fit. A later call simulates each replicate again, and
        fits it only if it is lacking or its data, truth or model have changed.
    seed : int
        Each replicate's seeds come from this, the names and the replicate's number.
    workers : int, optional
        How many local processes fit at once; by default one for each core that this process may
        use. They end with this process, even if it is killed.
    client : distributed.Client, optional
        A Dask cluster to fit on, in place of local processes.
    progress : bool
        Show a progress bar.
    **sampler
        The keywords of `Model.fit`, such as `draws`.

    Returns
    -------
    StudyResults
        Its `table()` gives bias, coverage and power.

    Raises
    ------
    InputError
        If a key of `truth` is misspelt. A true value that no model estimates gets a warning.

    Examples
    --------
    >>> results = sm.simulation_study({"usual": sm.simulate.everyday_trial}, {"mmrm": model}, 500)
    >>> results.table()
    """
    if not scenarios or not models or replicates < 1 or (workers is not None and workers < 1):
        raise InputError(
            "A study needs a scenario, a model, and at least one replicate and worker."
        )
    Sampler.from_table("simulation_study()", sampler)
    execute = executor(workers, client)
    study = Study(execute, checked_fit, out, seed, sampler, "Fits" if progress else None)
    results, remarks = study.run(scenarios, models, replicates)
    for text in remarks:
        warnings.warn(text, FitWarning, stacklevel=2)
    return results
