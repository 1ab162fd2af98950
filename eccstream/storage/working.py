"""The names of the hidden files that we keep beside a user's own."""

import os
import re

from blake3 import blake3

WORKING_FILE = re.compile(rb"\.eccstream-[0-9a-f]{16}\.(tmp|pending|undo|journal)")


def working_path(path: str, suffix: str) -> str:
    """A hidden neighbour of `path`. It is always the same one, so a run finds what a killed run left."""
    folder, name = os.path.split(path)
    hidden = f".eccstream-{blake3(os.fsencode(name)).hexdigest(8)}.{suffix}"
    if os.name == "nt":
        from eccstream.storage.names import reach

        return reach(folder, hidden)
    return os.path.join(folder, hidden)
