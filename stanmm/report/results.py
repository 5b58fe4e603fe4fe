"""The folder that `stanmm fit` writes."""

import json
import math
import secrets
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stanmm.common.files import move_in, replacing, working_folder, write_csv
from stanmm.common.folder_lock import locked
from stanmm.errors import FitWarning, listing
from stanmm.posterior.posterior import Posterior
from stanmm.stan.program import program_data

OPTIONAL: tuple[str, ...] = (
    "stages.csv",
    "windows.csv",
    "clusters.csv",
    "report.html",
    "model.stan",
    "data.json",
)
OPTIONAL += ("plain.stan", "plain.json", "historical.csv", "borrowing.csv")
CHECKPOINT = ".checkpoint"  # the folder in which `stanmm fit` keeps an unfinished fit
LOCK_SECONDS = 60  # long enough for another writer to finish its report


def _criteria(fit: Any) -> dict[str, Any]:
    values = {k: float(v) if math.isfinite(v) else None for k, v in fit.criteria().items()}
    record: dict[str, Any] = {**values, "simulated": fit.model.options.simulated}
    if isinstance(fit, Posterior) and fit.design.family.has_likelihood:
        record["elpd_loo_method"] = fit.loo().attrs["method"]
        if len(fit.design.parts) > 1:
            record["parts"] = fit.criteria(by_part=True).drop("overall").to_dict("index")
    return record


def _tables(fit: Any, folder: Path, data: bool) -> None:
    write_csv(fit.summary().reset_index(), folder / "summary.csv")
    write_csv(fit.effects(), folder / "effects.csv")
    (folder / "criteria.json").write_text(
        json.dumps(_criteria(fit), indent=2) + "\n", encoding="utf-8"
    )
    if not isinstance(fit, Posterior):
        write_csv(fit.stages(), folder / "stages.csv")
    elif len(table := fit._windows()):
        write_csv(table, folder / "windows.csv")
    if isinstance(fit, Posterior) and fit.design.historical:
        write_csv(fit.historical_controls(), folder / "historical.csv")
        if fit._alone is not None:
            write_csv(fit.borrowing(), folder / "borrowing.csv")
    if data and isinstance(fit, Posterior) and fit.design.clusters:  # a cluster can be one person
        write_csv(fit.cluster_shares(), folder / "clusters.csv")
    for last in [fit] if isinstance(fit, Posterior) else list(fit.fits.values())[-1:]:
        (folder / "model.stan").write_text(last.code, encoding="utf-8")
        plain = last._plain_code
        (folder / "plain.stan").write_text(plain, encoding="utf-8")
        if data:
            (folder / "data.json").write_text(json.dumps(last.stan_data), encoding="utf-8")
            (folder / "plain.json").write_text(
                json.dumps(program_data(last.design, plain, True)), encoding="utf-8"
            )


def _report(fit: Any, folder: Path, data: bool) -> None:
    try:
        from stanmm.report.page import report_html  # the plotting stack is slow to load

        page = report_html(fit, data)
        with replacing(folder / "report.html") as temporary:
            temporary.write_text(page, encoding="utf-8")
    except Exception as error:  # nothing that goes wrong here may cost the draws
        warnings.warn(
            f"The report could not be written ({error}). The draws and tables are in {folder}.",
            FitWarning,
            stacklevel=4,
        )


def new_draws_file(folder: Path, stem: str) -> Path:
    return folder / f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}.nc"


def write_results(fit: Any, folder: Path, save: Callable[[Path], None], data: bool) -> None:
    """First the draws, under a name of their own; then all the files at once; last the report."""
    draws = new_draws_file(folder, "fit")
    save(draws)
    try:
        with locked(folder, LOCK_SECONDS):
            with working_folder(folder, private=False) as scratch:
                _tables(fit, scratch, data)
                files = {path.name: path for path in sorted(scratch.iterdir())}
                move_in(files | {"fit.nc": draws}, folder, OPTIONAL)
            _report(fit, folder, data)
    except BaseException as error:
        if not draws.exists():
            error.add_note(f"The draws and tables are in {folder}.")
            raise
        error.add_note(f"The draws are saved in {draws}, and any earlier results are as they were.")
        if data:
            error.add_note(
                "Close or remove whatever holds a result file's place. Then, in Python, write the "
                f"rest with stanmm.load({str(draws)!r}).write({str(folder)!r})."
            )
        raise
    others = sorted(path.name for path in folder.glob("*.nc") if path.name != "fit.nc")
    others += [CHECKPOINT] * any((folder / CHECKPOINT).glob("*/*.npz"))
    if others and not data:
        warnings.warn(
            f"{folder} also has {listing(others)}, which may hold patients' data. Move such files "
            "before you share the folder.",
            FitWarning,
            stacklevel=3,
        )
