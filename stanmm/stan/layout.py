"""Indentation and spacing for Stan text, so that templates need not care about either."""

import re

WIDTH = 100
COMMENTED = re.compile(r"(\s*[^/\s].*?)\s+(//.*)")
BREAK = re.compile(r" (?=(\+?=|~|\|) |[-+*] |\.\* )|(?<=[,\]]) ")
DECLARATION = re.compile(
    r"(?:array\[[^;=]*?\] )?"
    r"(int|real|vector|row_vector|matrix|ordered|simplex|cholesky_factor_corr|\w+_matrix|\w+_vector)"
    r"(<[^>]*>)?(?:\[[^;=]*\])? (\w+)\s*(?:;|=|$)"
)


def without_comments(code: str) -> str:
    return re.sub(r"//[^\n]*|/\*.*?\*/", "", code, flags=re.DOTALL)


def declared(code: str, block: str) -> dict[str, tuple[str, str]]:
    """The type and bounds of each variable of a block, in order, without local ones.

    This reads only stanmm's own text, which declares one variable in a statement. A user's text
    goes to the compiler, through `Engine.declarations`.
    """
    bare = without_comments(code)
    found, depth, outermost = re.search(rf"^\s*{block}\s*\{{", bare, re.MULTILINE), 1, ""
    for piece in re.split(r"([{}])", bare[found.end() :]) if found else ():
        depth += (piece == "{") - (piece == "}")
        if depth == 0:
            break
        if depth == 1:
            outermost += ";" if piece == "}" else piece
    statements = (" ".join(text.split()) + ";" for text in outermost.split(";"))
    matches = filter(None, map(DECLARATION.match, statements))
    return {match[3]: (match[1], match[2] or "") for match in matches}


def _indented(code: str) -> list[str]:
    lines, depth, continued = [], 0, False
    for raw in code.splitlines():
        line = raw.strip()
        bare = without_comments(line).strip()
        if not line and continued:
            continue
        depth -= bare.startswith("}")
        lines.append("  " * (depth + 2 * continued) + line if line else "")
        depth += bare.endswith("{")
        if bare:
            continued = not bare.endswith((";", "{", "}"))
    return lines


def _lifted(lines: list[str]) -> list[str]:
    """A trailing comment that would not fit goes above its statement."""
    out: list[str] = []
    statement = 0
    for line in lines:
        part = COMMENTED.fullmatch(line)
        out.append(part[1] if part and len(line) > WIDTH else line)
        if part and len(line) > WIDTH:
            indent = len(out[statement]) - len(out[statement].lstrip())
            out.insert(statement, " " * indent + part[2])
        bare = without_comments(line).strip()
        if not bare or bare.endswith((";", "{", "}")):
            statement = len(out)
    return out


def _wrapped(line: str, continued: bool) -> list[str]:
    """Break a long line at its outermost operator, the last one that fits."""
    if len(line) <= WIDTH or "//" in line:
        return [line]
    indent = len(line) - len(line.lstrip())

    def rank(found: re.Match[str]) -> tuple[int, bool, bool, int]:
        before = line[: found.start()]
        depth = sum(map(before.count, "([")) - sum(map(before.count, ")]"))
        return depth, found[1] is None, line[found.end()] in "*.", -found.start()

    breaks = [b for b in BREAK.finditer(line, indent + 20) if b.start() < WIDTH]
    if not breaks:
        return [line]
    at = min(breaks, key=rank).start()
    return [line[:at], *_wrapped(" " * (indent + 4 * (not continued)) + line[at + 1 :], True)]


def _wrapped_all(lines: list[str]) -> list[str]:
    out, continued = [], False
    for line in lines:
        out += _wrapped(line, continued)
        if bare := without_comments(line).strip():
            continued = not bare.endswith((";", "{", "}"))
    return out


def _aligned(lines: list[str]) -> list[str]:
    """Trailing comments on consecutive lines share a column, as far as they fit."""
    out: list[str] = []
    run: list[tuple[str, str]] = []

    def width(pairs: list[tuple[str, str]]) -> int:
        return max((len(code) for code, _ in pairs), default=0)

    for line in [*lines, ""]:
        part = COMMENTED.fullmatch(line)
        longer = [*run, (part[1], part[2])] if part else []
        if not part or width(longer) + 2 + max(len(text) for _, text in longer) > WIDTH:
            out += [f"{code:<{width(run)}}  {text}" for code, text in run]
            longer = longer[-1:]
        run = longer
        out += [] if part else [line]
    return out[:-1]


def tidy(code: str) -> str:
    """Indent by braces, drop empty blocks and spare blank lines, and align comments."""
    text = "\n".join(_indented(code))
    text = re.sub(r"\n{3,}", "\n\n", text)
    text = re.sub(r"\{\n\n", "{\n", text)
    text = re.sub(r"\n\n(\s*\})", r"\n\1", text)
    text = re.sub(r"^( *//.*)\n\n", r"\1\n", text, flags=re.MULTILINE)
    text = re.sub(r"^[a-z ]+ \{\n\}\n?", "", text, flags=re.MULTILINE)
    return "\n".join(_aligned(_wrapped_all(_lifted(text.strip().split("\n"))))) + "\n"
