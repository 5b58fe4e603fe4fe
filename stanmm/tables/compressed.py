"""Text tables inside gzip, bzip2, xz and zip files."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stanmm.common.limits import LIMITS, check_size
from stanmm.errors import InputError, listing

OPENERS: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
UNPACKED = "megabytes or more in the unpacked file"


def _bounded(stream: Any) -> bytes:
    pieces: list[bytes] = []
    with stream:
        while len(pieces) <= LIMITS[UNPACKED][0] and (piece := stream.read(1_000_000)):
            pieces.append(piece)
    check_size(UNPACKED, len(pieces))
    return b"".join(pieces)


def read_bytes(path: Path) -> bytes:
    """The file's bytes, unpacked if they are compressed, whatever its ending."""
    with path.open("rb") as handle:
        head = handle.read(8)
    for mark, opener in OPENERS.items():
        if re.match(mark, head):
            return _bounded(opener(path))
    if not head.startswith(b"PK\x03\x04"):
        return path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
        if len(names) != 1 or not names[0].lower().endswith((".csv", ".tsv", ".txt", ".dat")):
            raise InputError(
                f"{path.name} is a zip archive of {listing(names, 4)}, not of one text table. "
                "Unpack it and name the table, or give a workbook its own ending, such as .xlsx."
            )
        return _bounded(archive.open(names[0]))
