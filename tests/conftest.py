import functools
import gc
import os
import runpy
from pathlib import Path

import pytest
import small
import threadpoolctl

from stanmm.cli import main
from stanmm.engines import CmdStan

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="Add N to every chain's seed. Another processor changes a chain's path just as much, "
        "so every test must pass at any N.",
    )


def pytest_configure(config):
    # The tests' matrices are small and every core has a worker, so BLAS's threads would only spin.
    threadpoolctl.threadpool_limits(1)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    shift = config.getoption("--shift-seeds")
    if shift and "STANMM_TEST_SEED_SHIFT" not in os.environ:  # xdist's workers start shifted
        folder = Path(__file__).parent / "helpers" / "seed_shift"
        paths = filter(None, [str(folder), os.environ.get("PYTHONPATH")])
        os.environ.update(STANMM_TEST_SEED_SHIFT=str(shift), PYTHONPATH=os.pathsep.join(paths))
        runpy.run_path(str(folder / "sitecustomize.py"))


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.get_closest_marker("early") is None)


def pytest_collection_finish():
    gc.freeze()  # so that the garbage collector does not keep searching the imported libraries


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
