import functools
import os
from pathlib import Path

import pytest
import small

from stanmm.cli import main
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


@pytest.fixture(scope="session")
def fitted():
    """Short fits of the models in small.CASES, each made once."""

    @functools.cache
    def fit(case):
        terms, settings = small.CASES[case]
        return small.model(*terms, **settings).fit(small.VISITS, **small.QUICK)

    return fit


@pytest.fixture
def run(capsys):
    """Run the command line in this process, and return its status, output and errors."""

    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call
