import functools
import gc
import os
import runpy
from pathlib import Path

import pytest
import small
import threadpoolctl

from stanmm.cli import main
from stanmm.engines import CmdStan, cmdstan

os.environ.setdefault("MPLBACKEND", "Agg")
LEFT_OUT = "needs CmdStan"
QUICK_BUILD = "-Og -DEIGEN_DONT_VECTORIZE"


def pytest_addoption(parser):
    parser.addoption(
        "--shift-seeds",
        type=int,
        default=0,
        metavar="N",
        help="Add N to every chain's seed. Another processor changes a chain's path just as much, "
        "so every test must pass at any N.",
    )
    parser.addoption(
        "--require-cmdstan",
        action="store_true",
        help="Fail each test marked `cmdstan` that would be skipped.",
    )


def hide_cmdstan():
    """Only tests marked `cmdstan` see it. In the rest, `auto` would compile every program."""
    if "STANMM_TEST_CMDSTAN" not in os.environ:  # xdist's workers start with it hidden
        found = cmdstan._installed()
        os.environ["STANMM_TEST_CMDSTAN"] = str(found[0]) if found else os.getenv("CMDSTAN", "")
    os.environ["CMDSTAN"] = str(Path(__file__).parent / "hidden-from-unmarked-tests")


def pytest_configure(config):
    # The tests' matrices are small and every core has a worker, so BLAS's threads would only spin.
    threadpoolctl.threadpool_limits(1)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    hide_cmdstan()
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


@pytest.fixture(autouse=True)
def show_cmdstan(request):
    if not request.node.get_closest_marker("cmdstan"):
        yield
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CMDSTAN", os.environ["STANMM_TEST_CMDSTAN"])
        # These tests sample very little, so their time goes on compiling.
        patch.setenv("STANMM_CXXFLAGS", os.getenv("STANMM_CXXFLAGS", QUICK_BUILD))
        if not CmdStan.status()[0]:
            pytest.skip(LEFT_OUT)
        yield


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    required = item.config.getoption("--require-cmdstan") and item.get_closest_marker("cmdstan")
    if required and report.skipped:
        report.outcome = "failed"
        report.longrepr = f"{report.longrepr[2]}, but --require-cmdstan was given."
    return report


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    if count := sum(report.longrepr[2].endswith(LEFT_OUT) for report in skipped):
        terminalreporter.write_line(
            f"CmdStan cannot run here, so {count} tests were left out: those that compile the "
            "programs with it, and check its densities, its fits and how its chains end. "
            "`stanmm doctor` says how to install it.",
            yellow=True,
        )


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
