"""`load`: a saved fit, with a `Model` that can be fitted again."""

import os

from stanmm.api.fit import Fit, StagedFit
from stanmm.api.model import Model
from stanmm.api.saved import read_fit


def load(path: str | os.PathLike[str]) -> Fit | StagedFit:
    """Open a saved fit, from this release or any earlier one.

    Parameters
    ----------
    path : str or path
        A file that `save` wrote, or a folder of results.

    Returns
    -------
    Fit or StagedFit
        Whichever was saved. Its data are as they were read when it was fitted.

    Raises
    ------
    InputError
        If the file is damaged, is from a later release, or is a single fit written without data.

    Examples
    --------
    >>> fit = sm.load("results")
    >>> fit.effects(times=[6])
    """
    return read_fit(path, Model)
