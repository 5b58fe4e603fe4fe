"""Opens a saved fit of either kind."""

import os
import zlib
from pathlib import Path

from stanmm.api.fit import Fit, StagedFit
from stanmm.errors import InputError
from stanmm.model.specification import Specification
from stanmm.staged import stage_storage
from stanmm.storage import netcdf


def read_fit(path: str | os.PathLike[str], model_class: type[Specification]) -> Fit | StagedFit:
    file = Path(path) / "fit.nc" if Path(path).is_dir() else path
    kind, version, groups = netcdf.read(file)
    if kind == "reported":
        raise InputError(
            f"{file} was written without patients' data, so it holds only the draws of the summary "
            "and the effects. Open it with arviz.from_netcdf, or load results that have the data."
        )
    try:
        if kind == "staged":
            return StagedFit(*stage_storage.from_groups(groups, version, model_class))
        return Fit.of(netcdf.fit_from_groups(groups, version, model_class))
    except (KeyError, TypeError, zlib.error) as error:
        raise InputError(f"{file} is damaged ({error}). Fit the model again.") from None
