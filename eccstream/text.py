"""Names and numbers as they appear in messages."""

import re


def printable(name: str) -> str:
    """A name as it appears in a message: one line, with undecodable bytes and controls escaped."""
    return "".join(c if c.isprintable() else _escape(c) for c in name)


def _escape(character: str) -> str:
    if "\udc80" <= character <= "\udcff":
        return f"\\x{ord(character) - 0xDC00:02x}"
    return character.encode("unicode_escape").decode()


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
