"""Joins the layers: a model and its data to designs, to a fit, and back from a file."""

import os
import warnings
import zlib
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from stanmm.errors import FitWarning, InputError
from stanmm.fitting import check_design, fit_design
from stanmm.model.design import Design
from stanmm.model.model import Model
from stanmm.posterior import storage


def designs(model: Model, data: Any) -> dict[str, Design]:
    """The model on its data: by study, or under the key "" without stages."""
    if model.stages:
        from stanmm.staged.studies import study_designs

        found = study_designs(model.loaded(data))[0]
    else:
        found = {"": Design(model.loaded(data))}
    for design in found.values():
        check_design(design)
    return found


def fit(model: Model, data: Any, code: str | None, progress: bool, previous: Any = None) -> Any:
    # The matrices are small, so BLAS threads would only spin against the chains.
    with threadpool_limits(1):
        if model.stages:
            from stanmm.staged.updating import fit_stages

            if code is not None:
                raise InputError("[stages] runs a program for each study, so it cannot take code.")
            if model.stages.previous:
                previous = load(model.stages.previous)
            result: Any = fit_stages(model.loaded(data), previous, progress)
        else:
            result = fit_design(designs(model, data)[""], code, progress)
        for text in result.warnings:
            warnings.warn(text, FitWarning, stacklevel=3)
    return result


def load(path: str | os.PathLike[str]) -> Any:
    """Open a saved `Fit` or `StagedFit`, from its file or from a folder of results."""
    file = Path(path) / "fit.nc" if Path(path).is_dir() else path
    kind, version, groups = storage.read(file)
    try:
        if kind == "staged":
            from stanmm.staged import stage_storage
            from stanmm.staged.staged_fit import StagedFit

            return StagedFit(*stage_storage.from_groups(groups, version))
        return storage.fit_from_groups(groups, version)
    except (KeyError, TypeError, zlib.error) as error:
        raise InputError(f"{file} is damaged ({error}). Fit the model again.") from None
