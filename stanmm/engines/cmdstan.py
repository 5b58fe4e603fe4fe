"""CmdStan: where it is, whether it can compile here, and the engine that runs it."""

import contextlib
import json
import logging
import os
import re
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from stanmm.common.files import working_folder
from stanmm.engines import toolchain
from stanmm.engines.base import (
    CompileError,
    Declarations,
    Engine,
    Request,
    Run,
    described,
)
from stanmm.engines.cmdstan_build import EXE, Builder
from stanmm.engines.cmdstan_build import cache_key as cache_key
from stanmm.engines.cmdstan_chains import as_json, run_chains
from stanmm.engines.scratch import watched_folder
from stanmm.errors import SamplingError

INSTALL = (
    "To install it with its compiler, run `conda env create -f environment.yml` in stanmm's source "
    "folder, or `conda install -c conda-forge cmdstan` in an environment of your own. Without "
    "conda, run `python -m cmdstanpy.install_cmdstan`, which needs make and a C++ compiler "
    "(on Windows, add `--compiler`). If you have one already, set CMDSTAN to its folder."
)
OLDEST, OLDEST_FOR_CMDSTANPY_2 = (2, 35), (2, 37)


def _folder() -> Path | None:
    """Where CMDSTAN points; else in this Python's conda environment; else cmdstanpy's own."""
    if given := os.environ.get("CMDSTAN"):
        return Path(os.path.abspath(given))
    if beside_python := toolchain.conda_cmdstan(Path(sys.prefix)):
        return beside_python
    if not os.path.isdir(os.path.expanduser("~/.cmdstan")):
        return None
    import cmdstanpy

    return Path(cmdstanpy.cmdstan_path())


def _installed() -> tuple[Path, tuple[int, ...]] | None:
    try:
        if (folder := _folder()) is None:
            return None
        found = re.search(r"CMDSTAN_VERSION := ([\d.]+)", (folder / "makefile").read_text())
    except ValueError, OSError:
        return None
    return (folder, tuple(map(int, found[1].split(".")))) if found else None


def _activate(prefix: Path | None) -> str:
    return f'run `conda activate "{prefix}"` (or the same with mamba or micromamba)'


def _not_found() -> str:
    if given := os.environ.get("CMDSTAN"):
        return f"CMDSTAN is set to {given}, which is not a CmdStan folder. {INSTALL}"
    if others := toolchain.conda_environments_with_cmdstan():
        return (
            "CmdStan was not found in this environment, but a conda environment that is not active "
            f"has one. To use it, {_activate(others[0])}, or set CMDSTAN to "
            f"{toolchain.conda_cmdstan(others[0])}. Or install another. {INSTALL}"
        )
    return f"CmdStan was not found. {INSTALL}"


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    from cmdstanpy.utils import get_logger

    logger: logging.Logger = get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _builder() -> Builder:
    """Raises an error that says why, unless CmdStan and its tools are all here."""
    found = _installed()
    if found is None:
        raise SamplingError(_not_found())
    folder, version = found
    name, interface = f"CmdStan {'.'.join(map(str, version))}", metadata.version("cmdstanpy")
    if version < OLDEST:
        raise SamplingError(f"{name} is older than 2.35. {INSTALL}")
    if version < OLDEST_FOR_CMDSTANPY_2 and not interface.startswith("1."):
        raise SamplingError(
            f"cmdstanpy {interface} needs CmdStan 2.37, and this is {name}. "
            'Install a newer CmdStan, or run `pip install "cmdstanpy<2"`.'
        )
    with _quiet():
        variables = toolchain.build_variables(folder)
    if variables is None:
        raise SamplingError(
            f"{name} is here, but its compiler is in a conda environment that is not active. "
            f"To use it, {_activate(toolchain.inactive_conda(folder))}."
        )
    if lacking := toolchain.lacking_tool(folder, variables):
        raise SamplingError(
            f"{name} is here, but {lacking} was not found. {toolchain.how_to_get()}"
        )
    return Builder(folder, version, variables)


def whereabouts() -> str | None:
    """Which CmdStan and compiler a fit would use, if any."""
    try:
        builder = _builder()
    except SamplingError:
        return None
    text = f"CmdStan is in {builder.folder}, and compiles with {builder.compiler}."
    if toolchain.inactive_conda(builder.folder):
        text += " Its conda environment is not active, so stanmm activates it for each compile."
    return text


class CmdStan(Engine):
    """Chains are processes. Their files are in a private folder, which is empty between runs."""

    name = "cmdstan"

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        builder = _builder()
        self.executable = builder.executable(code)
        if not self.executable.exists():
            if progress:
                print("Compiling the program once; this takes a minute or two.", file=sys.stderr)
            began = time.perf_counter()
            try:
                with _quiet():
                    builder.build(code)
            except OSError as error:
                raise CompileError(
                    f"CmdStan could not compile the program: {error}. Set STANMM_CACHE to a "
                    "folder that can be written."
                ) from None
            self.compile_seconds = time.perf_counter() - began
        if os.name == "nt":
            import cmdstanpy

            with _quiet():  # this puts the TBB library, which the program loads, on the path
                cmdstanpy.CmdStanModel(exe_file=str(self.executable))
        files = contextlib.ExitStack()
        weakref.finalize(self, files.close)
        self.folder = files.enter_context(
            watched_folder(Path(tempfile.gettempdir()), "stanmm-chains-")
        )
        self.data = as_json(data)

    @staticmethod
    def status() -> tuple[bool, str]:
        try:
            version = ".".join(map(str, _builder().version))
        except SamplingError as error:
            return False, str(error)
        return True, f"CmdStan {version} through cmdstanpy {metadata.version('cmdstanpy')}"

    @staticmethod
    def declarations(code: str) -> Declarations:
        found = _installed()
        if found is None:
            raise SamplingError(_not_found())
        compiler = found[0] / "bin" / f"stanc{EXE}"
        with working_folder(Path(tempfile.gettempdir()), "stanmm-stanc-") as scratch:
            (scratch / "model.stan").write_text(code, encoding="utf-8")

            def stanc(flag: str) -> str:
                command = [str(compiler), flag, "model.stan"]
                try:
                    done = subprocess.run(command, cwd=scratch, capture_output=True, check=True)
                except (OSError, subprocess.CalledProcessError) as error:
                    said = getattr(error, "stderr", b"").decode(errors="replace") or error
                    raise CompileError(f"CmdStan could not compile the program: {said}") from None
                return done.stdout.decode(errors="replace")

            names, compiled = json.loads(stanc("--info")), stanc("--debug-transformed-mir")
        parameters = described(list(names["parameters"]), " ".join(compiled.split()))
        return Declarations(list(names["inputs"]), parameters)

    def sample(self, request: Request) -> Run:
        advance = request.progress or (lambda _: None)
        return run_chains(self.executable, self.data, self.folder, request, advance)
