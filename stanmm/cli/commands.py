"""The commands that need no module of their own. A docstring here is the command's help."""

import contextlib
import shutil
import tempfile
import warnings
from pathlib import Path
from typing import Any

from stanmm.api.loading import load
from stanmm.api.model import Model
from stanmm.common.files import shipped
from stanmm.errors import FitWarning, InputError
from stanmm.posterior import comparison
from stanmm.posterior.display import number
from stanmm.report.results import new_draws_file
from stanmm.storage.sharing import refuse_estimates_by_subject
from stanmm.tables import delimited


def _check_writable(folder: Path) -> None:
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"Results cannot go in {folder}: {error.strerror}. Choose another --out."
        ) from None


def _check_shareable(model: Model, data: Path | None) -> None:
    """Refuse before sampling, and not when the draws have nowhere to go."""
    designs = []
    # The fit reports any fault in the data itself, and knows the studies of a previous fit.
    with contextlib.suppress(InputError):
        designs = list(model._designs(data).values())
    refuse_estimates_by_subject(model, designs)


def _read_program(path: Path) -> str:
    """PowerShell's `>` writes UTF-16, so a program can come in any encoding that a table can."""
    try:
        text = delimited.decode(path.read_bytes(), None, path.name, [])
    except OSError as error:
        raise InputError(f"The program {path} cannot be read ({error}). Check --stan.") from None
    except InputError:
        raise InputError(f"The program {path} cannot be read. Save it as UTF-8.") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def fit(
    spec: Path, data: Path | None, out: Path, stan: Path | None, without_data: bool, **sampler: Any
) -> None:
    """Fit a model, and write its results and report."""
    model = Model.from_toml(spec)
    _check_writable(out)
    if without_data:
        _check_shareable(model, data)
    edited = _read_program(stan) if stan else None
    given = {name: value for name, value in sampler.items() if value is not None}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)  # they are printed with the fit
        try:
            result = model.fit(data, code=edited, **given)
        except KeyboardInterrupt as interrupt:
            if unfinished := vars(interrupt).get("fit"):
                path = new_draws_file(out, "unfinished")
                (unfinished._save_reported if without_data else unfinished.save)(path)
                interrupt.add_note(f"The draws so far are saved in {path}.")
            raise
    result.write(out, data=not without_data)
    print(result)
    print(f"\nResults are in {out}; open report.html there.")


def code(spec: Path, data: Path | None, plain: bool) -> None:
    """Print the Stan program."""
    print(Model.from_toml(spec).stan_code(data, plain=plain), end="")


def check(spec: Path, data: Path | None) -> None:
    """Read and validate a model file and its data, and say what was understood."""
    print(Model.from_toml(spec).check(data))


def compare(folders: list[Path]) -> None:
    """Print one table of the criteria and effects of several fits."""
    short = len({folder.name for folder in folders}) == len(folders)
    fits = {(short and folder.name) or str(folder): load(folder) for folder in folders}
    table = comparison.compare(fits).T.map(lambda v: f"{v:.1f}" if abs(v) >= 100 else number(v))
    print(table.rename_axis(columns=None).to_string())
    for name, one in fits.items():
        if one.model.options.simulated:
            print(f"{name}: the data are simulated.")
        if high := one.criteria().get("pareto_k_high"):
            print(f"{name}: elpd_loo is unreliable for {high:.0f} subjects with a high Pareto k.")
        for text in one.warnings:
            print(f"Warning for {name}: {text}")


def examples(folder: Path) -> None:
    """Copy the simulated example trials and their model files to a new folder."""
    if folder.exists() and (folder.is_file() or any(folder.iterdir())):
        raise InputError(f"{folder} is in use. Name a new or empty folder.")
    shutil.copytree(
        shipped("data"), folder, ignore=shutil.ignore_patterns("__pycache__"), dirs_exist_ok=True
    )
    print(f"Try: stanmm fit {folder / 'rolling' / 'car.toml'} --out results")
