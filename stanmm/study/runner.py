"""Plans the fits of a simulation study, runs those that are not done, and keeps each result."""

import contextlib
import functools
import hashlib
import json
import os
import warnings
from collections.abc import Callable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm.auto import tqdm

from stanmm.api.model import Model
from stanmm.common.files import replacing
from stanmm.diagnostics.agreement import DISAGREES
from stanmm.errors import FitWarning, InputError, listing
from stanmm.model.options import Sampler
from stanmm.posterior.study_results import StudyResults
from stanmm.posterior.summary import INTERVAL, with_subgroups_in_contrasts
from stanmm.study.executors import on_cluster, on_processes
from stanmm.trial.visits import shown

Task = tuple[str, str, int]
TASK = ["scenario", "model", "replicate"]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


def _seed(*parts: Any) -> int:
    return int(_digest(*parts)[:8], 16) >> 1


def _replicate(scenario: Any, model: Any, data_seed: int, sampler: dict[str, Any]) -> list[dict]:
    trial = scenario(data_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        model = model if isinstance(model, Model) else model(trial)
        fit = model.fit(trial.visits, progress=False, **sampler)
    estimates = fit.summary()[INTERVAL].to_dict("index")
    for row in with_subgroups_in_contrasts(fit.effects()).to_dict("records"):
        name = f"{row['contrast']} at {shown(row['time'])}"
        estimates[name] = estimates[f"{name} ({row['scale']})"] = {k: row[k] for k in INTERVAL}
    if not set(trial.truth) & set(estimates):
        raise InputError(f"No true value is named as an estimate is: {listing(estimates, 20)}.")
    dbar = fit.criteria(by_part=True) if hasattr(fit, "design") else fit.criteria()
    disagreed = any(DISAGREES in text for text in fit.warnings)
    shared = {
        "warned": bool(fit.warnings),
        "disagreed": disagreed,
        "dbar": float(pd.Series(dbar["dbar"]).iloc[0]),
    }
    return [
        {"name": name, "truth": float(value), **estimates[name], **shared}
        for name, value in trial.truth.items()
        if name in estimates
    ]


def _stored(path: Path, settings: str) -> list[dict] | None:
    if not path.is_file():
        return None
    record = json.loads(path.read_text(encoding="utf-8"))
    if record["settings"] != settings:
        raise InputError(
            f"{path.parent} holds replicates made with another seed, sampler or model. "
            "Use a new folder, or the same settings."
        )
    return record["rows"]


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

    A scenario is a function from a seed to a `Simulated`. A model is a `Model`, or a function
    from the `Simulated` to one. Seeds come from `seed`, the names and the replicate's number.
    Each finished fit is kept in `out`, so a second call runs only what is lacking; use a new
    folder after changing a function. Fits run on `workers` local processes, or on a Dask
    `client`. Other keywords are those of `Model.fit`.
    """
    if not scenarios or not models or replicates < 1 or (workers is not None and workers < 1):
        raise InputError(
            "A study needs a scenario, a model, and at least one replicate and worker."
        )
    Sampler.from_table("simulation_study()", sampler)
    tasks: list[Task] = [
        (s, m, r) for r, s, m in product(range(1, replicates + 1), scenarios, models)
    ]
    settings = {
        name: _digest(
            seed, sorted(sampler.items()), repr(model) if isinstance(model, Model) else ""
        )
        for name, model in models.items()
    }
    paths = {task: Path(out, f"{_digest(*task)[:20]}.json") for task in tasks} if out else {}
    done = {t: rows for t, path in paths.items() if (rows := _stored(path, settings[t[1]]))}
    lacking, failures = [task for task in tasks if task not in done], {}
    jobs = [
        functools.partial(
            _replicate,
            scenarios[s],
            models[m],
            _seed(seed, s, r),
            {"cores": 1, **sampler, "seed": _seed(seed, s, m, r)},
        )
        for s, m, r in lacking
    ]
    outcomes = (
        on_cluster(jobs, client) if client else on_processes(jobs, workers or os.cpu_count() or 1)
    )
    with contextlib.closing(outcomes):
        for index, rows, error in tqdm(
            outcomes, "Fits", len(jobs), disable=not progress, mininterval=1
        ):
            task = lacking[index]
            if error:
                failures[task] = error
                continue
            done[task] = rows
            if out:
                with replacing(paths[task]) as temporary:
                    record = {"task": task, "settings": settings[task[1]], "rows": rows}
                    temporary.write_text(json.dumps(record), encoding="utf-8")
    if failures:
        warnings.warn(
            f"{len(failures)} of {len(tasks)} fits failed and are left out; see `failures`. "
            f"One says: {next(iter(failures.values()))}",
            FitWarning,
            stacklevel=2,
        )
    return StudyResults(
        pd.DataFrame(
            [dict(zip(TASK, t, strict=True)) | row for t in tasks for row in done.get(t, [])]
        ),
        pd.DataFrame([(*t, failures[t]) for t in tasks if t in failures], columns=[*TASK, "error"]),
    )
