"""Arguments, and how errors leave the program."""

import argparse
import atexit
import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stanmm.cli import commands, doctor, init
from stanmm.cli.fit import fit as run_fit
from stanmm.errors import FitWarning, InputError, SamplingError
from stanmm.version import __version__

WITHOUT_DATA = ("--without-data", "--no-data")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="stanmm", description="Write and fit Stan programs for longitudinal trials."
    )
    parser.add_argument("--version", action="version", version=f"stanmm {__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(run: Any, with_spec: bool = False) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(run.__name__, help=run.__doc__, description=run.__doc__)
        sub.set_defaults(run=run)
        if with_spec:
            sub.add_argument("spec", type=Path, metavar="SPEC", help="the model file")
            sub.add_argument(
                "--data", type=Path, metavar="FILE", help="visits in place of the spec's"
            )
        return sub

    fit = add(run_fit, with_spec=True)
    fit.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    fit.add_argument("--seed", type=int, help="default: a new one, which is reported")
    fit.add_argument("--chains", type=int, help="default: 4")
    fit.add_argument("--warmup", type=int, help="iterations per chain")
    fit.add_argument("--draws", type=int, help="per chain; default: until there are enough")
    fit.add_argument("--engine", choices=["auto", "cmdstan", "embedded"])
    fit.add_argument(
        "--stan", type=Path, metavar="FILE", help="either program of `stanmm code`, edited or not"
    )
    fit.add_argument(
        *WITHOUT_DATA, action="store_true", help="write results that hold no patient's data"
    )
    fit.add_argument(
        "--resume", action="store_true", help="go on with the fit that was stopped in DIR"
    )
    add(commands.code, with_spec=True).add_argument(
        "--plain", action="store_true", help="the same model, written to be read"
    )
    add(commands.check, with_spec=True)
    report = add(commands.report)
    report.add_argument(
        "results", type=Path, metavar="RESULTS", help="a folder of results, or its fit.nc"
    )
    report.add_argument(
        "--out", type=Path, required=True, metavar="FILE", help="ends with .html, .docx or .tex"
    )
    report.add_argument("--title", help="default: the model's own")
    report.add_argument(
        "--label",
        action="append",
        default=[],
        metavar="COLUMN=TEXT",
        help="what to call a column; give it once for each",
    )
    report.add_argument(
        "--better", choices=["lower", "higher"], help="the outcome's good direction"
    )
    report.add_argument("--digits", type=int, help="the number of decimals in the results")
    report.add_argument(
        *WITHOUT_DATA, action="store_true", help="leave out what could describe one person"
    )
    add(commands.compare).add_argument("folders", type=Path, nargs="+", metavar="DIR")
    add(doctor.doctor)
    init.add_flags(add(init.init))
    add(commands.examples).add_argument("folder", type=Path, metavar="DIR")
    return parser


def _show_warning(message: Any, category: type[Warning], *_: Any, **__: Any) -> None:
    if issubclass(category, FitWarning):
        print(f"Warning: {message}", file=sys.stderr)


def _say(text: str, error: BaseException) -> None:
    print(f"stanmm: {text}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status 2 is bad input, 1 a failure to sample or write, and 130 an interrupt."""
    arguments = vars(_parser().parse_args(argv))
    os.environ.setdefault("MPLBACKEND", "Agg")
    if argv is None:
        gc.set_threshold(50_000)  # the libraries load a million objects, and none is garbage
        atexit.register(gc.freeze)
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
        signal.signal(signal.SIGTERM, lambda *_: signal.raise_signal(signal.SIGINT))
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.pop("run")(**arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (InputError, SamplingError, OSError, MemoryError) as error:
        _say(str(error) or "out of memory; use fewer draws.", error)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as error:
        _say("interrupted.", error)
        return 130
    return 0
