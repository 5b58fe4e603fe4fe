"""The README's examples, the manual's and the vignettes run. `make docs` checks the links."""

import re
import runpy
import shlex
import subprocess
import sys
import tomllib
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

import stanmm as sm
from stanmm.inference import tuning

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)
VIGNETTES = sorted((ROOT / "vignettes").glob("[0-9]*.py"))
ON_REAL_DATA = [p for p in VIGNETTES if re.search(r"sm\.datasets\.\w+\(\)", p.read_text("utf-8"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, run, tmp_path, monkeypatch, request):
    text, usual = page.read_text("utf-8"), tuning.with_defaults
    if re.search(r"^[^#`\n]*sm\.datasets\.\w+\(\)", text, re.MULTILINE):
        request.getfixturevalue("real_data")
    short = {"chains": 2, "warmup": 20, "draws": 20, "max_depth": 3, "engine": "embedded"}
    monkeypatch.setattr(
        tuning, "with_defaults", lambda s, *others: usual(replace(s, **short), *others)
    )
    monkeypatch.chdir(tmp_path)
    if "\nstanmm examples" not in text:
        run("examples", "examples")
    names = {"__name__": "__main__"}
    for language, code in EXAMPLE.findall(text):
        if language == "python":
            exec(code, names)
        elif language == "toml":
            Path("model.toml").write_text(code, encoding="utf-8")
            assert "Rows" in sm.Model.from_toml("model.toml").check()
        for line in code.splitlines() if language == "console" else ():
            if line.startswith("stanmm "):
                status, _, error = run(*shlex.split(line, comments=True)[1:])
                assert status == 0, error


def test_the_tutorial_shows_the_file_that_init_writes(run, tmp_path, monkeypatch):
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    monkeypatch.chdir(tmp_path)
    run("examples", "examples")
    run(*re.search(r"^stanmm (init .*)", text, re.MULTILINE)[1].split())
    shown = next(code for language, code in EXAMPLE.findall(text) if language == "toml")
    assert tomllib.loads(shown) == tomllib.loads(Path("model.toml").read_text("utf-8"))


@pytest.mark.parametrize(("command", "warnings"), [("tau", 0), ("tua", 1)])
def test_mathematics_is_typeset_or_fails_the_build(command, warnings, caplog):
    typeset = runpy.run_path(str(ROOT / "docs" / "site" / "mathematics.py"))["on_page_content"]
    page = SimpleNamespace(file=SimpleNamespace(src_uri="page.md"))
    assert "<msup>" in typeset(rf'<span class="arithmatex">\(\{command}^2\)</span>', page)
    assert len(caplog.records) == warnings


def test_the_manual_names_every_setting():
    from stanmm.model.model_file import SECTIONS, TERMS
    from stanmm.priors.registry import PRIORS

    text = (ROOT / "docs" / "model-file.md").read_text("utf-8")
    names = {name for cls in (SECTIONS | TERMS).values() for name in cls.names()}
    names |= {name for cls in PRIORS.values() for name in cls.names()}
    assert [name for name in names if f"`{name}`" not in text] == []


def assert_rendered(vignettes):
    names = [path.stem for path in vignettes]
    command = [sys.executable, ROOT / "vignettes" / "render.py", "--quick", *names]
    done = subprocess.run(command, capture_output=True, text=True)
    assert re.findall(r"^(\w+): rendered$", done.stdout, re.MULTILINE) == names, done.stderr


@pytest.mark.early
def test_vignettes_run_in_quick_mode():
    assert_rendered([path for path in VIGNETTES if path not in ON_REAL_DATA])


@pytest.mark.slow
@pytest.mark.usefixtures("real_data")
@pytest.mark.parametrize("vignette", ON_REAL_DATA, ids=lambda p: p.stem)
def test_vignettes_on_real_data_run_in_quick_mode(vignette):
    assert_rendered([vignette])
