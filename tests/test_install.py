"""Installed outside the checkout, from a wheel and from a git URL, the package fits its example."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def python(folder, *arguments):
    """Run Python in a folder, where it finds the copy installed under `site` first."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(source, folder):
    """The content of each file of the installed package."""
    folder.mkdir()
    alone, package = ["--no-deps", "--no-build-isolation"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python(folder, "-m", "pip", "wheel", *alone, ROOT)
        package = next(folder.glob("stanmm-*.whl"))
    python(folder, "-m", "pip", "install", *alone, "--no-compile", "--target", "site", package)
    files = filter(Path.is_file, (folder / "site" / "stanmm").rglob("*"))
    return {path.relative_to(folder): path.read_bytes() for path in files}


def assert_fits_the_example(folder):
    where = python(folder, "-c", "import importlib.util as u; print(u.find_spec('stanmm').origin)")
    assert str(folder / "site") in where
    python(folder, "-m", "stanmm", "examples", "examples")
    short = ["--chains", "2", "--warmup", "30", "--draws", "20", "--engine", "embedded"]
    assert "simulated" in python(
        folder, "-m", "stanmm", "fit", "examples/rolling/car.toml", "--out", "results", *short
    )
    assert "<img" in (folder / "results" / "report.html").read_text(encoding="utf-8")


@pytest.mark.early
def test_an_installed_copy_fits_the_example(tmp_path):
    from_wheel = install("wheel", tmp_path / "wheel")
    assert_fits_the_example(tmp_path / "wheel")
    if not (ROOT / ".git").exists():
        pytest.skip("the wheel works, but this is not a git checkout to install from")
    # The two copies differ only where there are uncommitted changes.
    if install("git", tmp_path / "git") != from_wheel:
        assert_fits_the_example(tmp_path / "git")
