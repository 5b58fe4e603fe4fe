"""`stanmm report`, in each format, with labels that try to be markup."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import small

import stanmm as sm
from stanmm.report import latex
from stanmm.report.document import Code, Document, Items, Paragraph, Section, Table
from stanmm.report.page import as_html

SAVED = Path(__file__).parents[1] / "saved"
HOSTILE = r"<script>$x^2$</script> \input{a} 5% & #1 ~_ [b] -- \end{document}"
LETTERS = "\u03b1\u2265\u00e9\u5bf9"
ORDER = ["Result", "Subjects", "Baseline characteristics", "Effects", "Curves"]
ORDER += ["Sensitivity analyses", "Checks", "Methods, for a paper", "Appendix"]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    model = sm.Model("y ~ arm * time + age", subject="id", time="time", arm="arm", title="Old")
    model.fit(small.VISITS, **small.QUICK).save(folder / "fit.nc")
    return folder


def hostile_document():
    text = f"{HOSTILE} {LETTERS}\x00\x1b\u202e"
    table = Table(text, pd.DataFrame([[text, text], ["*", "-1.5"]], columns=[text, text]), text)
    blocks = [Paragraph(text), Items(text, [text]), table, Code(text)]
    return Document(text, [Section(text, blocks)])


PLACES = 12  # where that document shows its text


def test_the_command_changes_the_title_and_labels_but_not_the_fit(saved, run, tmp_path):
    before, out = (saved / "fit.nc").read_bytes(), tmp_path / "new" / "r.html"
    flags = ["--title", "New", "--label", "y=Pain = mm", "--better", "lower", "--digits", 4]
    assert run("report", saved, "--out", out, *flags)[0] == 0
    page = out.read_text("utf-8")
    assert "<h1>New</h1>" in page and "The result favours" in page
    assert re.search(r"on the mean of Pain = mm is -?\d+\.\d{4},", page)
    assert re.findall("<h2>(.*)</h2>", page) == ORDER and page.count("<img") == 3
    assert html.unescape(page).count(sm.load(saved).prior_sensitivity().attrs["summary"]) == 1
    assert (saved / "fit.nc").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--out", "r.pdf"], ".html, .docx or .tex"),
        (["--out", "r.html", "--label", "y"], "should be a column and its label"),
        (["--out", "r.html", "--label", "agee=Age"], "has no column 'agee'"),
        (["--out", "r.html", "--digits", 99], "from 0 to 10"),
        (["--out", "r.docx"], "pip install python-docx"),
    ],
)
def test_a_bad_request_writes_nothing(flags, words, saved, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "docx", None)
    monkeypatch.delitem(sys.modules, "stanmm.report.word", raising=False)
    status, _, errors = run("report", saved, *flags)
    assert status == 2 and words in errors and not list(tmp_path.iterdir())


def test_word_has_real_tables_and_described_figures(saved, tmp_path):
    docx, fit = pytest.importorskip("docx"), sm.load(saved)
    sm.report.write(fit, tmp_path / "r.docx", labels={"y": HOSTILE})
    file = docx.Document(tmp_path / "r.docx")
    assert [p.text for p in file.paragraphs if p.style.name == "Heading 1"] == ORDER
    rows = [[cell.text for cell in row.cells] for row in file.tables[0].rows]
    assert rows[1:] == sm.report.flow_table(fit).to_numpy().tolist()
    described = [shape._inline.docPr.get("descr") for shape in file.inline_shapes]
    assert len(described) == 3 and HOSTILE in described[0]
    assert fit.model.layout.labels is None


def test_labels_stay_text_in_html_and_word(tmp_path):
    page = as_html(hostile_document())
    assert "<script" not in page and not re.search("[\x00\x1b\u202e]", page)
    assert html.unescape(re.sub("<[^>]*>", "", page)).count(f"{HOSTILE} {LETTERS}") == PLACES + 1
    docx = pytest.importorskip("docx")
    from stanmm.report.word import write_word

    write_word(hostile_document(), tmp_path / "r.docx")
    text = "".join(docx.Document(tmp_path / "r.docx").element.xpath("//w:t/text()"))
    assert text.count(f"{HOSTILE} {LETTERS}") == PLACES


def compiled(path):
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("no pdflatex and pdftotext on PATH")
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", path.name]
    done = subprocess.run(command, cwd=path.parent, capture_output=True, timeout=120)
    assert done.returncode == 0, done.stdout[-2000:]
    command = ["pdftotext", "-raw", path.with_suffix(".pdf"), "-"]
    return "".join(subprocess.check_output(command, timeout=60).decode().split())


def test_labels_stay_text_in_latex(tmp_path):
    with pytest.warns(sm.FitWarning, match="pdflatex cannot print .\u5bf9"):
        latex.write_latex(hostile_document(), tmp_path / "r.tex")
    text = compiled(tmp_path / "r.tex")
    assert text.count(HOSTILE.replace(" ", "")) == text.count("[U+5BF9]") == PLACES


def test_latex_compiles_and_keeps_no_figure_of_an_earlier_report(saved, run, tmp_path):
    out, folder = tmp_path / "my 5% report.tex", tmp_path / "my_525_report_figures"
    folder.mkdir()
    (folder / "figure-3.pdf").write_text("observed means")
    assert run("report", saved, "--out", out, "--no-data")[0] == 0
    assert sorted(path.name for path in folder.iterdir()) == ["figure-1.pdf", "figure-2.pdf"]
    text = compiled(out.rename(tmp_path / "r.tex"))
    assert "Adjustedmean" in text and "Figure2." in text
    assert f"{small.VISITS['age'].max():.1f}" not in text


def test_a_wide_table_is_cut_into_pieces_that_keep_every_column():
    frame = pd.DataFrame(
        [["row", *["120 (100%)"] * 20]], columns=["", *map("arm{}".format, range(20))]
    )
    pieces = Section("", [Table("Many arms", frame)]).blocks
    assert len(pieces) > 1 and all(piece.frame.iloc[0, 0] == "row" for piece in pieces)
    assert [name for piece in pieces for name in piece.headings[1:]] == list(frame)[1:]


@pytest.mark.parametrize("name", ["v1_simulated_staged", "v2_simulated_two_part"])
def test_a_fit_shows_its_warnings_and_effects_first(name):
    fit = sm.load(SAVED / f"{name}.nc")
    for text in (repr(fit), fit._repr_html_()):
        places = [text.index(words) for words in ("Warning", "Effects", "Checks passed", "Priors")]
        assert places == sorted(places)
