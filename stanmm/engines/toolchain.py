"""The make and C++ compiler that CmdStan builds with, wherever conda or RTools keeps them."""

import contextlib
import functools
import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path

WITHIN_CONDA = (Path("bin", "cmdstan"), Path("Library", "bin", "cmdstan"))  # the second on Windows
ACTIVATE = """
for script in "$CONDA_PREFIX"/etc/conda/activate.d/*.sh; do . "$script" >/dev/null; done
exec "$0" -I -S -c "import json, os; print(json.dumps(dict(os.environ)))"
"""


def conda_cmdstan(prefix: Path) -> Path | None:
    """CmdStan's folder in a conda environment, if it has one."""
    folders = (prefix / within for within in WITHIN_CONDA)
    return next((folder for folder in folders if os.path.isfile(folder / "makefile")), None)


def conda_environments_with_cmdstan() -> list[Path]:
    """conda, mamba and micromamba all list the user's environments in one file."""
    try:
        listed = (Path.home() / ".conda" / "environments.txt").read_text("utf-8", "replace")
    except OSError, RuntimeError:
        return []
    prefixes = dict.fromkeys(Path(line.strip()) for line in listed.splitlines() if line.strip())
    return [prefix for prefix in prefixes if conda_cmdstan(prefix)]


def inactive_conda(folder: Path) -> Path | None:
    """The conda environment that this CmdStan belongs to, unless it is the active one."""
    folder = folder.resolve()
    for prefix in folder.parents[1:3]:
        if (prefix / "conda-meta").is_dir() and conda_cmdstan(prefix) == folder:
            active = os.environ.get("CONDA_PREFIX")
            return None if active and Path(active).resolve() == prefix else prefix
    return None


@functools.lru_cache(4)
def _activated(prefix: Path, before: tuple[tuple[str, str], ...]) -> dict[str, str] | None:
    """The variables after conda's own scripts have run, which choose its compiler and flags."""
    variables = dict(before) | {"CONDA_PREFIX": str(prefix)}
    variables["PATH"] = os.pathsep.join([str(prefix / "bin"), variables.get("PATH", os.defpath)])
    command = ["bash", "-c", ACTIVATE, sys.executable]
    try:
        done = subprocess.run(
            command, env=variables, stdin=subprocess.DEVNULL, capture_output=True, check=True
        )
        return dict(json.loads(done.stdout))
    except OSError, subprocess.CalledProcessError, ValueError:
        return None


def build_variables(folder: Path) -> dict[str, str] | None:
    """The environment variables to compile with, or None if the user must activate conda first.

    conda's CmdStan comes with parts that its own compiler built, so another may fail to link them.
    """
    windows = platform.system() == "Windows"
    if prefix := inactive_conda(folder):
        return None if windows else _activated(prefix, tuple(os.environ.items()))
    if windows:
        make_program(os.environ)  # this may add RTools to the path
    return dict(os.environ)


def make_program(variables: Mapping[str, str]) -> str:
    """The make that cmdstanpy would run."""
    if variables.get("MAKE") or platform.system() != "Windows":
        return variables.get("MAKE") or "make"
    with contextlib.suppress(ImportError):
        # Where no make is on the path, cmdstanpy 2 looks for RTools, and puts its tools there.
        from cmdstanpy.utils.cmdstan import make_command

        return str(make_command())
    return "mingw32-make"


def local_settings(folder: Path) -> str:
    """CmdStan's make/local, where its user sets compilers and flags."""
    local = folder / "make" / "local"
    return local.read_text("utf-8", "replace") if local.is_file() else ""


def compiler_name(folder: Path, variables: Mapping[str, str]) -> str:
    chosen = re.findall(r"^CXX\s*[:?]?=\s*(\S+)", local_settings(folder), re.M)[-1:]
    usual = "clang++" if platform.system() == "Darwin" else "g++"
    return str((chosen or variables.get("CXX", "").split() or [usual])[0])


def lacking_tool(folder: Path, variables: Mapping[str, str]) -> str | None:
    """What CmdStan would need to compile a program, and cannot find."""
    make, compiler = make_program(variables), compiler_name(folder, variables)
    for what, name in (("make", make), (f"a C++ compiler ({compiler})", compiler)):
        if "$" not in name and not shutil.which(name, path=variables.get("PATH")):
            return what
    return None


def how_to_get() -> str:
    """How to install make and a compiler on this system."""
    commands = {
        "Windows": "Run `python -m cmdstanpy.install_cxx_toolchain`, and put RTools on the path.",
        "Darwin": "Run `xcode-select --install`.",
    }
    return commands.get(platform.system(), "Install it with your system's package manager.")
