"""CSV and TSV files: their encoding, their separator and their cells."""

import codecs
import contextlib
import csv
import io
import re
from collections import Counter

from stanmm.common.limits import LIMITS, check_size
from stanmm.errors import InputError

BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
SEPARATORS = "\t;,|"
ASK_FOR_ENCODING = 'Save it as UTF-8, or name its code page in [data]: encoding = "cp1251".'


def decode(raw: bytes, encoding: str | None, source: str, notes: list[str]) -> str:
    """The file's text. A byte-order mark outranks `encoding`, since it cannot be wrong."""
    encoding = next((name for mark, name in BYTE_ORDER_MARKS if raw.startswith(mark)), encoding)
    head = raw[:2000]
    if encoding is None and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"encoding = {encoding!r} is not known. {ASK_FOR_ENCODING}") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        unreadable = InputError(
            f"{source}, row {line}: the text is not {encoding or 'UTF-8 or Western European'}. "
            + ASK_FOR_ENCODING
        )
    if not encoding and re.search(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]", raw):
        raise InputError(f"{source}, row {line}: one byte is not UTF-8, as the rest is. Retype it.")
    # Western text has lone accents; runs of high bytes mean another script.
    if encoding or re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", raw):
        raise unreadable
    notes.append(f"{source} was read as Windows-1252. If accents look wrong, set encoding.")
    return raw.decode("cp1252")


def _separator(text: str) -> str:
    """The separator that cuts most lines into one same number of cells."""

    def merit(separator: str) -> int:
        try:
            rows = list(csv.reader(io.StringIO(text[:50_000]), delimiter=separator))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0)

    best = max(SEPARATORS, key=merit)
    lines = [line.strip() for line in text[:50_000].split("\n")[:20] if line.strip()]
    if not merit(best) and len(lines) > 1:
        header, *widths = map(len, csv.reader(lines, delimiter=" ", skipinitialspace=True))
        if header > 2 and set(widths) in ({header}, {header + 1}):
            return " "
    return best


def _count_rows(text: str, separator: str) -> None:
    """Refuse too many rows before any is kept."""
    with contextlib.suppress(csv.Error):
        check_size("rows", sum(map(any, csv.reader(io.StringIO(text), delimiter=separator))) - 1)


def split(text: str, source: str) -> tuple[dict[int, list[str]], str]:
    """Each row's cells by its line number, and the separator."""
    if "\x00" in text:
        raise InputError(f"{source} is not a text table. Give it the ending of its real format.")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if hint := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        separator, text = hint[1], text[hint.end() - 1 :]
    else:
        separator = _separator(text)
    if text.count("\n") > LIMITS["rows"][0]:
        _count_rows(text, separator)
    text = re.sub(rf'" +(?={re.escape(separator)}|$)', '"', text, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, line = {}, 1
    try:
        for row in reader:
            rows[line], line = row, reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, row {line}: {error}. Look for a quotation mark that is never closed."
        ) from None
    return rows, separator
