"""CmdStan through cmdstanpy, with a cache of compiled programs."""

import contextlib
import hashlib
import json
import logging
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

from filelock import FileLock

from stanmm.common.files import cache_folder, working_folder
from stanmm.engines.base import (
    CompileError,
    Declarations,
    Engine,
    Request,
    Run,
    described,
    reporting,
)
from stanmm.engines.cmdstan_chains import run_chains, write_json
from stanmm.engines.scratch import watched_folder
from stanmm.errors import SamplingError

INSTALL = "Install it with `python -m cmdstanpy.install_cmdstan`, or set CMDSTAN to its folder."
OLDEST, OLDEST_FOR_CMDSTANPY_2 = (2, 35), (2, 37)
STANC_OPTIONS: dict[str, Any] = {"O1": True}
CPP_OPTIONS: dict[str, Any] = {}


def _installed() -> tuple[Path, tuple[int, ...]] | None:
    if not os.environ.get("CMDSTAN") and not (Path.home() / ".cmdstan").is_dir():
        return None
    import cmdstanpy

    try:
        folder = Path(cmdstanpy.cmdstan_path())
        found = re.search(r"CMDSTAN_VERSION := ([\d.]+)", (folder / "makefile").read_text())
    except (ValueError, OSError):
        return None
    return (folder, tuple(map(int, found[1].split(".")))) if found else None


def _lacking_tool(folder: Path) -> str | None:
    """What CmdStan would need to compile a program, and cannot find."""
    local = folder / "make" / "local"
    chosen = re.findall(
        r"^CXX\s*[:?]?=\s*(\S+)", local.read_text() if local.is_file() else "", re.M
    )
    compiler = chosen[-1:] or os.environ.get("CXX", "").split()[:1] or ["g++", "clang++"]
    make = os.environ.get("MAKE", "").split()[:1] or ["make", "mingw32-make"]
    for what, names in (("make", make), (f"a C++ compiler ({' or '.join(compiler)})", compiler)):
        if not any("$" in name or shutil.which(name) for name in names):
            return what
    return None


def cache_key(code: str, folder: Path, version: tuple[int, ...]) -> str:
    """Changes with the code, the CmdStan, and the flags from here or from make/local."""
    local = folder / "make" / "local"
    flags = local.read_text() if local.is_file() else ""
    parts = (
        code,
        str(folder),
        version,
        STANC_OPTIONS,
        CPP_OPTIONS,
        flags,
        os.environ.get("CXXFLAGS"),
    )
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    logger = logging.getLogger("cmdstanpy")
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


class CmdStan(Engine):
    name = "cmdstan"

    def __init__(self, code: str, data: dict[str, Any], progress: bool = False) -> None:
        import cmdstanpy

        found = _installed()
        if found is None:
            raise SamplingError(f"CmdStan was not found. {INSTALL}")
        home = cache_folder() / "programs" / cache_key(code, *found)
        home.mkdir(parents=True, exist_ok=True)
        executable = home / ("model.exe" if os.name == "nt" else "model")
        with FileLock(home / "lock"):
            if not executable.exists():
                if progress:
                    print("Compiling the program once; this takes minutes.", file=sys.stderr)
                self._compile(code, executable)
        with _quiet():
            cmdstanpy.CmdStanModel(exe_file=str(executable))  # on Windows, puts TBB on the path
        self.executable, files = executable, contextlib.ExitStack()
        weakref.finalize(self, files.close)
        self.folder = files.enter_context(
            watched_folder(Path(tempfile.gettempdir()), "stanmm-chains-")
        )
        write_json(self.folder / "data.json", data)

    def _compile(self, code: str, executable: Path) -> None:
        import cmdstanpy

        began = time.perf_counter()
        with watched_folder(executable.parent, "partial-") as scratch:
            source = scratch / "model.stan"
            source.write_text(code, encoding="utf-8")
            try:
                with _quiet():
                    built = cmdstanpy.compile_stan_file(
                        source, stanc_options=dict(STANC_OPTIONS), cpp_options=dict(CPP_OPTIONS)
                    )
            except (ValueError, RuntimeError) as error:
                raise CompileError(f"CmdStan could not compile the program: {error}") from None
            source.replace(executable.with_suffix(".stan"))
            Path(built).replace(executable)
        self.compile_seconds = time.perf_counter() - began

    @staticmethod
    def status() -> tuple[bool, str]:
        found = _installed()
        if found is None:
            return False, f"CmdStan was not found. {INSTALL}"
        version, interface = ".".join(map(str, found[1])), metadata.version("cmdstanpy")
        if found[1] < OLDEST:
            return False, f"CmdStan {version} is older than 2.35. {INSTALL}"
        if found[1] < OLDEST_FOR_CMDSTANPY_2 and not interface.startswith("1."):
            return False, (
                f"cmdstanpy {interface} needs CmdStan 2.37, and this is {version}. "
                'Install a newer CmdStan, or run `pip install "cmdstanpy<2"`.'
            )
        if lacking := _lacking_tool(found[0]):
            return False, f"CmdStan {version} is here, but {lacking} was not found. Install it."
        return True, f"CmdStan {version} through cmdstanpy {interface}"

    @staticmethod
    def declarations(code: str) -> Declarations:
        found = _installed()
        if found is None:
            raise SamplingError(f"CmdStan was not found. {INSTALL}")
        compiler = found[0] / "bin" / ("stanc.exe" if os.name == "nt" else "stanc")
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
        with reporting(request) as advance:
            return run_chains(self.executable, self.folder, request, advance)
