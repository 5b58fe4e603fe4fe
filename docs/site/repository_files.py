"""An MkDocs hook that brings in the vignettes, and whatever else a page links to outside docs/.

Links are written as paths in the repository, so that they work on GitHub. Here they become paths
in the site. One that leads nowhere is left alone, and the strict build then fails on it.
"""

import os
import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files, InclusionLevel
from mkdocs.structure.pages import Page

DOCS = Path(__file__).resolve().parents[1]
ROOT = DOCS.parent
VIGNETTES = ROOT / "vignettes" / "rendered"
LINK = re.compile(r"(?<=\]\()(?![a-z]+:)[^)#\s]+")
COPIED = {".md", ".png", ".svg", ".csv"}  # any other file is shown as a page of code


def site_path(path: Path) -> str:
    if path.is_relative_to(DOCS):
        return path.relative_to(DOCS).as_posix()
    name = path.relative_to(ROOT).as_posix()
    if path.is_dir():
        return f"repository/{name}/index.md"
    return f"repository/{name}" + ("" if path.suffix in COPIED else ".md")


def target(page: Path, link: str) -> Path | None:
    path = Path(os.path.normpath(page.parent / link))
    return path if path.is_relative_to(ROOT) and path.exists() else None


def title(page: Path) -> str:
    heading = re.search(r"^# (.+)", page.read_text("utf-8"), re.MULTILINE)
    return heading[1] if heading else page.stem


def as_file(path: Path, config: MkDocsConfig) -> File:
    name, included = site_path(path), InclusionLevel.NOT_IN_NAV
    if path.is_dir():
        pages = [f"- [{title(page)}]({page.name})" for page in sorted(path.glob("*.md"))]
        text = "\n".join([f"# {'Vignettes' if path == VIGNETTES else path.name}\n", *pages])
    elif path.suffix in COPIED:
        return File.generated(config, name, abs_src_path=str(path), inclusion=included)
    else:
        code = f"````{path.suffix[1:]}\n{path.read_text('utf-8')}\n````"
        text = f"# {path.relative_to(ROOT).as_posix()}\n\n{code}"
    return File.generated(config, name, content=text, inclusion=included)


def linked(path: Path) -> list[Path]:
    if path.is_dir():
        return sorted(path.glob("*.md"))
    links = LINK.findall(path.read_text("utf-8")) if path.suffix == ".md" else []
    return [found for link in links if (found := target(path, link))]


def on_config(config: MkDocsConfig) -> None:
    section = next(entry for entry in config.nav if "Vignettes" in entry)
    section["Vignettes"] = [site_path(path) for path in [VIGNETTES, *linked(VIGNETTES)]]


def on_files(files: Files, config: MkDocsConfig) -> None:
    seen = set(DOCS.glob("*.md"))
    waiting = [VIGNETTES, *(path for page in sorted(seen) for path in linked(page))]
    while waiting:
        path = waiting.pop()
        if path in seen:
            continue
        seen.add(path)
        waiting += linked(path)
        if not path.is_relative_to(DOCS):
            file = as_file(path, config)
            file.generated_by = __name__
            files.append(file)


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    if page.file.abs_src_path is None:
        return markdown
    source, folder = Path(page.file.abs_src_path).resolve(), posixpath.dirname(page.file.src_uri)

    def in_site(link: re.Match[str]) -> str:
        path = target(source, link[0])
        return posixpath.relpath(site_path(path), folder or ".") if path else link[0]

    return LINK.sub(in_site, markdown)
