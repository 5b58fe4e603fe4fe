"""Runs the vignettes: python vignettes/render.py [--quick] [NAME ...].

A vignette is a plain script, cut into cells by lines that start with `# %%`:

    # %% [markdown]                          text
    # %%                                     code; a table on its last line is shown
    # %% figure="arm-means" alt="Two ..."    code that draws one figure, with its name and words
    # %% figure="arm-means"                  the same, with the words in the comment that opens it
    # %% prints="stan"                       code whose printed text is shown in that language
    # %% tags=["prose"]                      hidden code; each print() is a paragraph of Markdown

Markdown goes to vignettes/rendered, and HTML to build/vignettes. Fits are kept in build/fits, or
in the folder STANMM_VIGNETTE_FITS, by their model, data, seed and engine. Empty it after changing
stanmm's own code. Without --engine, a kept fit of either engine serves. With --quick the chains
are far too short to read, and nothing is written.
"""

import argparse
import base64
import html
import io
import os
import re
import shutil
import sys
import tempfile
from pathlib import Path

import jupytext
from nbclient import NotebookClient
from nbconvert import HTMLExporter, MarkdownExporter
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell, new_output
from PIL import Image

HERE = Path(__file__).parent
HTML = HERE.parent / "build" / "vignettes"
NO_WORDS = "No description has been provided for this image"  # nbconvert's alternative text


def _hidden(source: str) -> NotebookNode:
    return new_code_cell(source, metadata={"tags": ["hidden"]})


def _lacking_data(cell: NotebookNode) -> str:
    """Why a cell that starts a part on real data cannot run, or "" if it can."""
    names = re.findall(r"sm\.datasets\.(\w+)\(\)", cell.source) if cell.cell_type == "code" else []
    for name in names:
        import stanmm as sm

        try:
            getattr(sm.datasets, name)()
        except sm.InputError as error:
            return str(error)
    return ""


def _prepared(source: Path, options: argparse.Namespace) -> tuple[NotebookNode, bool]:
    """The notebook with its hidden cells, and whether it is whole."""
    notebook, whole = jupytext.read(source), True
    cells = [
        _hidden(
            f"import sys; sys.path.insert(0, {str(HERE)!r}); import kernel as _kernel\n"
            f"_kernel.start({options.quick}, {options.engine!r}, {options.cores})"
        )
    ]
    for cell in notebook.cells:
        if why := _lacking_data(cell):
            cells.append(new_markdown_cell(f"**The rest of this page needs the real data.** {why}"))
            whole = False
            break
        if "figure" in cell.metadata and "alt" not in cell.metadata:
            words, cell.source = re.fullmatch(r"((?:#[^\n]*\n)*)(.*)", cell.source, re.S).groups()
            cell.metadata["alt"] = " ".join(words.replace("#", "").split())
        prose = "prose" in cell.metadata.get("tags", [])
        cells.append(_hidden(f"_kernel.prose({cell.source!r}, globals())") if prose else cell)
    notebook.cells = [*cells, _hidden("_kernel.colophon()")]
    return notebook, whole


def _figures(notebook: NotebookNode, name: str) -> dict[str, tuple[NotebookNode, str]]:
    """Each figure's output and alternative text, by its name."""
    found = {}
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if "image/png" in output.get("data", {}):
                figure, alt = cell.metadata.get("figure"), cell.metadata.get("alt")
                if not (figure and alt) or figure in found:
                    raise SystemExit(
                        f'{name}: a figure needs a cell of its own, with a new figure="NAME" and '
                        f'alt="WORDS". This one has not:\n{cell.source}'
                    )
                found[figure] = output, alt
    return found


def _write(notebook: NotebookNode, name: str, whole: bool) -> None:
    figures = _figures(notebook, name)
    HTML.mkdir(parents=True, exist_ok=True)
    page = HTMLExporter(
        exclude_input_prompt=True, exclude_output_prompt=True, mathjax_url="", require_js_url=""
    )
    text = page.from_notebook_node(notebook, {"metadata": {"name": name}})[0]
    for _, alt in figures.values():
        text = text.replace(NO_WORDS, html.escape(alt), 1)
    (HTML / f"{name}.html").write_text(text, encoding="utf-8")
    if not whole:
        return
    folder = HERE / "rendered" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for figure, (output, alt) in figures.items():
        image = Image.open(io.BytesIO(base64.b64decode(output.data["image/png"])))
        image.convert("RGB").quantize(128).save(folder / f"{figure}.png", optimize=True)
        output.data = {"text/markdown": f"![{alt}]({name}/{figure}.png)"}
    text = MarkdownExporter().from_notebook_node(notebook)[0]
    fenced_or_blank = re.compile(r"(^```\w.*?^```$)|\n{3,}", re.S | re.M)
    text = fenced_or_blank.sub(lambda found: found[1] or "\n\n", text).strip() + "\n"
    folder.with_suffix(".md").write_text(text, encoding="utf-8")


def render(source: Path, options: argparse.Namespace) -> None:
    notebook, whole = _prepared(source, options)
    with tempfile.TemporaryDirectory() as folder:  # for any file that the vignette writes
        where = {"metadata": {"path": folder}}
        NotebookClient(notebook, kernel_name="python3", resources=where).execute()
    for cell in notebook.cells:
        cell.metadata["transient"] = {"remove_source": "hidden" in cell.metadata.get("tags", [])}
        for output in [o for o in cell.get("outputs", []) if o.get("name") == "stderr"]:
            if not options.quick:
                print(output["text"], file=sys.stderr)
            cell.outputs.remove(output)
        if language := cell.metadata.get("prints"):
            text = "".join(output["text"] for output in cell.outputs).rstrip()
            shown = {"text/markdown": f"```{language}\n{text}\n```"}
            cell.outputs = [new_output("display_data", shown)]
    if not options.quick:
        _write(notebook, source.stem, whole)
    print(f"{source.stem}: {'rendered' if whole else 'rendered without the real data'}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="the start of a file's name, such as 3")
    parser.add_argument("--quick", action="store_true", help="only check that the code runs")
    parser.add_argument("--engine", choices=["auto", "cmdstan", "embedded"], default="auto")
    parser.add_argument("--cores", type=int, help="chains at once; by default, as many as fit")
    arguments = parser.parse_args()
    os.environ.pop("MPLBACKEND", None)
    for path in sorted(HERE.glob("[0-9]*.py")):
        if path.name.startswith(tuple(arguments.names) or ""):
            render(path, arguments)
