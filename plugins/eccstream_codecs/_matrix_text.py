"""Matrices as people type them, or paste them from NumPy, MATLAB, LaTeX, JSON or a spreadsheet."""

import codecs
import os
import re
import unicodedata

from eccstream.plugin import UsageError

MAX_FILE_BYTES = 1 << 20

# A spreadsheet's error, such as #N/A or #REF!, is no comment: it must not take its row away unseen.
_COMMENT = re.compile(r"(#(?!N/A|[A-Z/0]{3,9}[!?])|%|//|```).*")
_WRAPPER = re.compile(
    r"\\(begin|end)\{\w+\}(\{[clr|]+\})?|dtype=[\w.]+|[A-Za-z_][\w.]{0,30}(?=\([\[(])|^sep=.$"
)
_LABEL = re.compile(r"\s*([A-Za-z][\w -]{0,60}?)\s*(?::=|=|:|<-)")
_KINDS = {"G": re.compile(r"\bG\b|(?i:\bgenerator)"), "H": re.compile(r"\bH\b|(?i:\bparity.check)")}
_ENTRY = re.compile(r"[^\s,;|&\"'\x1a]+")
_WHOLE = re.compile(r"\+?([0-9]{1,9})(\.0*)?|0[xX]([0-9a-fA-F]{1,9})")
_SCIENTIFIC = re.compile(r"[0-9](\.[0-9]+)?[eE]\+?[0-9]{1,2}")


def read_matrix(path: str, q: int) -> tuple[list[list[int]], str | None]:
    """The rows in a file, and "G" or "H" if a label or title there says which they are."""
    try:
        with open(os.path.expanduser(path), "rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot read {path!r}: {getattr(error, 'strerror', error)}") from None
    try:
        if len(raw) > MAX_FILE_BYTES:
            raise UsageError("a matrix file must be at most 1 MiB")
        return parse_matrix(_decode(raw), q)
    except UsageError as error:
        raise UsageError(f"{path!r}: {error}") from None


def parse_matrix(text: str, q: int) -> tuple[list[list[int]], str | None]:
    lines, labels, started = [], [], False
    for line in unicodedata.normalize("NFKC", text).splitlines():
        line = "".join(c for c in line if unicodedata.category(c) != "Cf")
        line = _WRAPPER.sub(" ", _COMMENT.sub("", line))
        if label := _LABEL.match(line):
            labels.append(label[1])
            line = line[label.end() :]
        elif not started and re.search(r"\w", line) and not re.search("[0-9]", line):
            labels.append(line)
            line = ""
        started = started or bool(re.search("[0-9]", line))
        lines.append(line.strip())
    rows = [(number, _entries(number, cells, q)) for number, cells in _rows(lines)]
    if not rows:
        raise UsageError("there is no matrix in it; write one row a line, such as 1 0 1 1")
    for number, row in rows:
        if len(row) != len(rows[0][1]):
            raise UsageError(
                f"line {number}: a row must have {len(rows[0][1])} entries like the first, not {len(row)}"
            )
    kinds = [kind for kind, pattern in _KINDS.items() if any(map(pattern.search, labels))]
    if len(kinds) > 1:
        raise UsageError("it must hold one matrix, and names both G and H")
    return [row for _, row in rows], kinds[0] if kinds else None


def _decode(raw: bytes) -> str:
    """Digits are ASCII in every legacy code page, so only the wide encodings have to be told apart."""
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return raw.decode("utf-32", "replace")
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return raw.decode("utf-16", "replace")
    if b"\0" in raw[:2]:
        return raw.decode("utf-16-le" if raw[0] else "utf-16-be", "replace")
    return raw.decode("utf-8", "replace")


def _rows(lines: list[str]) -> list[tuple[int, list[str]]]:
    """The line number and cells of each row."""
    text = "\n".join(lines).translate(str.maketrans("(){}", "[][]"))
    if re.search(r"\[\s*\[", text):
        # In nested brackets a row may run over several lines.
        text = re.sub(r"\[[^][]*\]", lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)
    rows = []
    for number, line in enumerate(text.split("\n"), 1):
        for part in re.split(r"[][]|\\\\", line):
            pieces = [_ENTRY.findall(piece) for piece in part.split(";")]
            # Semicolons part the cells of a spreadsheet's row, but the rows of a MATLAB matrix.
            if all(len(piece) <= 1 for piece in pieces):
                pieces = [[cell for piece in pieces for cell in piece]]
            rows += [(number, piece) for piece in pieces if piece]
    if len(rows) == 1 and all(re.fullmatch("[01]{3,}", cell) for cell in rows[0][1]):
        # One line of words, such as 1011, 0110.
        return [(rows[0][0], [cell]) for cell in rows[0][1]]
    return rows


def _entries(number: int, cells: list[str], q: int) -> list[int]:
    row: list[int] = []
    for cell in cells:
        if q == 2 and re.fullmatch("[01]+", cell):
            row += map(int, cell)
            continue
        value = None
        if whole := _WHOLE.fullmatch(cell):
            value = int(whole[1]) if whole[1] else int(whole[3], 16)
        elif _SCIENTIFIC.fullmatch(cell) and float(cell).is_integer():
            value = int(float(cell))
        if value is None or value >= q:
            hint = (
                "; start a comment with #" * cell.isalpha()
                if value is None
                else "; for GF(2^8), add q=256" * (q == 2)
            )
            raise UsageError(f"line {number}: an entry must be from 0 to {q - 1}, not {cell[:20]!r}{hint}")
        row.append(value)
    return row
