"""`load`: a saved fit, with a `Model` that can be fitted again."""

import os

from stanmm.api.fit import Fit, StagedFit
from stanmm.api.model import Model
from stanmm.api.saved import read_fit


def load(path: str | os.PathLike[str]) -> Fit | StagedFit:
    """Open a saved `Fit` or `StagedFit`, from its file or from a folder of results."""
    return read_fit(path, Model)
