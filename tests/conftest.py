import os
from pathlib import Path

import pytest

from stanmm.engines import CmdStan

os.environ.setdefault("MPLBACKEND", "Agg")


@pytest.fixture(params=["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def engine(request):
    return request.param


def pytest_runtest_setup(item):
    if item.get_closest_marker("cmdstan"):
        works, why = CmdStan.status()
        if not works:
            pytest.skip(why)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real data sets, which are not part of the repository."""
    folder = Path(os.environ.get("STANMM_DATA", ""))
    if not (folder / "growcurves_results.json").is_file():
        pytest.skip("STANMM_DATA does not point to the real data")
    return folder
