"""The README's examples, the manual's and the vignettes run, and links lead somewhere."""

import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import stanmm as sm
from stanmm.inference import tuning

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|toml|console)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if EXAMPLE.search(p.read_text("utf-8"))], ids=lambda p: p.name
)
def test_examples_run(page, run, tmp_path, monkeypatch, request):
    text, usual = page.read_text("utf-8"), tuning.with_defaults
    if "sm.datasets.bright()\n" in text:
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


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_the_manual_names_every_setting():
    from stanmm.model.model_file import SECTIONS, TERMS
    from stanmm.priors.registry import PRIORS

    text = (ROOT / "docs" / "model-file.md").read_text("utf-8")
    names = {name for cls in (SECTIONS | TERMS).values() for name in cls.names()}
    names |= {name for cls in PRIORS.values() for name in cls.names()}
    assert [name for name in names if f"`{name}`" not in text] == []


@pytest.mark.early
@pytest.mark.parametrize("numbers", [pytest.param("1", marks=pytest.mark.slow), "23456"])
def test_vignettes_run_in_quick_mode(numbers, request):
    if numbers == "1":
        request.getfixturevalue("real_data")
    command = [sys.executable, ROOT / "vignettes" / "render.py", "--quick", *numbers]
    done = subprocess.run(command, capture_output=True, text=True)
    rendered = re.findall(r"^(\d)\w+: rendered$", done.stdout, re.MULTILINE)
    assert rendered == list(numbers), done.stderr
