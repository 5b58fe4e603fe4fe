"""The command `stanmm init`, and its flags."""

import argparse
import sys
from pathlib import Path

from stanmm.cli.starter import starter_file
from stanmm.common.files import replacing
from stanmm.errors import InputError


def add_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="a table with a row for each visit")
    parser.add_argument("--out", type=Path, metavar="SPEC", help="default: DATA's name, as .toml")
    parser.add_argument("--sheet", help="the sheet or R object, where the file has several")


def init(data: Path, out: Path | None, sheet: str | None) -> None:
    """Write a commented model file to start from."""
    out = out or Path(data.stem + ".toml")
    text = starter_file(data, out, sheet)
    if out.exists():
        raise InputError(f"{out} exists already. Remove it, or choose another name with --out.")
    with replacing(out) as temporary:
        temporary.write_text(text, encoding="utf-8")
    print(text, end="")
    print(f"Wrote {out}. Check its guesses, then run: stanmm check {out}", file=sys.stderr)
