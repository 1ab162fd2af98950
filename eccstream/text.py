"""Names and numbers as they appear in messages."""

import os
import re


def printable(name: str) -> str:
    """A name as it appears in a message: one line, with undecodable bytes and controls escaped."""
    return "".join(c if c.isprintable() else _escape(c) for c in name)


def _escape(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


def decoded(path: bytes) -> str:
    """A recorded path as text. On Windows, `os.fsdecode` fails on one that is not Unicode."""
    try:
        return os.fsdecode(path)
    except UnicodeDecodeError:
        return path.decode("utf-8", "surrogateescape")


def below(folder: str, path: str) -> str:
    """Join a recorded path on to a folder. On Windows, `os.path.join` would take `a:b` for a drive."""
    return os.path.join(folder, "") + path.replace("/", os.sep)


def shell_word(name: str) -> str:
    """A name as one word that can be pasted into a shell."""
    import shlex

    if os.name == "nt":
        return windows_word(name, in_cmd="PROMPT" in os.environ)
    if name.isprintable():
        return shlex.quote(name)
    escaped = (
        chr(byte) if 32 <= byte < 127 and byte not in b"'\\" else f"\\x{byte:02x}"
        for byte in os.fsencode(name)
    )
    return f"$'{''.join(escaped)}'"


def windows_word(name: str, in_cmd: bool) -> str:
    """Double quotes serve cmd and PowerShell alike, but for the signs that each expands within them."""
    if re.fullmatch(r"[\w.:+/\\-]+", name):
        return name
    name = re.sub(r"\\$", "/", name)  # A backslash would escape the quote.
    if in_cmd and name.count("%") > 1:
        return '"' + name.replace("%", '"^%"') + '"'
    if not in_cmd and re.search("[$`\u201c-\u201e]", name):
        return "'" + re.sub("['\u2018-\u201b]", r"\g<0>\g<0>", name) + "'"
    return f'"{name}"'


def size_text(size: float) -> str:
    """A number of bytes as it appears in a message."""
    if size < 1024:
        return "1 byte" if size == 1 else f"{size:.0f} bytes"
    power = min((int(size).bit_length() - 1) // 10, 5)
    return f"{size / 1024**power:.1f}".removesuffix(".0") + f" {' KMGTP'[power]}iB"


def parse_size(text: str) -> int | None:
    """Bytes, from text such as 4096, 64K, 1.5MiB or 2GB. Every unit is a power of 1024."""
    match = re.fullmatch(r"(\d{1,18}(?:\.\d*)?|\.\d+)\s*(?:([KMGT])I?)?B?", text.strip().upper())
    if not match:
        return None
    whole = int(match[1]) if match[1].isdigit() else float(match[1])
    return int(whole * 1024 ** " KMGT".index(match[2] or " "))


def counted(number: int, noun: str) -> str:
    """For instance "1 file" or "2,000 files"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
