"""Runs the vignettes: python vignettes/render.py [--quick] [NAME ...].

HTML goes to build/vignettes, and a Markdown copy to vignettes/rendered. With --quick the
chains are far too short to read, and nothing is written but the HTML.
"""

import argparse
import io
import os
import shutil
import sys
from pathlib import Path

import jupytext
from nbconvert import HTMLExporter, MarkdownExporter
from nbconvert.preprocessors import ExecutePreprocessor
from PIL import Image

import stanmm as sm

HERE = Path(__file__).parent
HTML = HERE.parent / "build" / "vignettes"


def _write_markdown(notebook: object, name: str) -> None:
    folder = HERE / "rendered"
    shutil.rmtree(folder / name, ignore_errors=True)
    (folder / name).mkdir(parents=True)
    text, resources = MarkdownExporter().from_notebook_node(notebook, {"output_files_dir": name})
    (folder / f"{name}.md").write_text(text, encoding="utf-8")
    for path, content in resources["outputs"].items():
        Image.open(io.BytesIO(content)).convert("RGB").quantize(128).save(
            folder / path, optimize=True
        )


def render(source: Path, quick: bool) -> None:
    notebook, whole = jupytext.read(source), True
    needs = [
        i
        for i, cell in enumerate(notebook.cells)
        if "needs-bright" in cell.metadata.get("tags", [])
    ]
    try:
        needs and sm.datasets.bright()
    except sm.InputError as error:
        whole = False
        notebook.cells[needs[0] :] = jupytext.reads(
            f"**This page needs the real data.** {error}", "md"
        ).cells
    ExecutePreprocessor(timeout=None, kernel_name="python3").preprocess(
        notebook, {"metadata": {"path": HERE}}
    )
    for cell in notebook.cells:
        cell.metadata["transient"] = {"remove_source": "prose" in cell.metadata.get("tags", [])}
        # Libraries' warnings hold local paths, so they go to the terminal and not to the page.
        for output in [o for o in cell.get("outputs", []) if o.get("name") == "stderr"]:
            print(output["text"], file=sys.stderr)
            cell.outputs.remove(output)
    HTML.mkdir(parents=True, exist_ok=True)
    page = HTMLExporter(
        exclude_input_prompt=True, exclude_output_prompt=True, mathjax_url="", require_js_url=""
    )
    html = page.from_notebook_node(notebook, {"metadata": {"name": source.stem}})[0]
    (HTML / f"{source.stem}.html").write_text(html, encoding="utf-8")
    if whole and not quick:
        _write_markdown(notebook, source.stem)
    print(f"{source.stem}: {'rendered' if whole else 'rendered without the real data'}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="the start of a file's name, such as 3")
    parser.add_argument("--quick", action="store_true")
    arguments = parser.parse_args()
    os.environ["STANMM_QUICK"] = str(int(arguments.quick))
    os.environ.pop("MPLBACKEND", None)
    for path in sorted(HERE.glob("[0-9]*.py")):
        if path.name.startswith(tuple(arguments.names) or ""):
            render(path, arguments.quick)
