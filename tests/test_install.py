"""Installed outside the checkout, from a wheel and from a git URL, the package fits its example."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_fits_the_example(source, tmp_path):
    def python(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
        done = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    if source == "git" and not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    alone, package = ["--no-deps", "--no-build-isolation"], f"git+{ROOT.as_uri()}"
    if source == "wheel":
        python("-m", "pip", "wheel", *alone, ROOT)
        package = next(tmp_path.glob("stanmm-*.whl"))
    python("-m", "pip", "install", *alone, "--target", "site", package)
    assert str(tmp_path / "site") in python("-c", "import stanmm; print(stanmm.__file__)")
    python("-m", "stanmm", "examples", "examples")
    short = ["--chains", "2", "--warmup", "30", "--draws", "20", "--engine", "embedded"]
    assert "simulated" in python(
        "-m", "stanmm", "fit", "examples/rolling/car.toml", "--out", "results", *short
    )
    assert "<img" in (tmp_path / "results" / "report.html").read_text(encoding="utf-8")
