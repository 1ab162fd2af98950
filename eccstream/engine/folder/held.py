"""The old content of files that an update holds back, although it is no longer on disk."""

from __future__ import annotations

import threading

from eccstream.engine.folder.findings import Findings
from eccstream.engine.folder.intake import RefusalError
from eccstream.engine.pieces.stream import PiecesResult
from eccstream.engine.work import Work
from eccstream.storage.ranges import Range
from eccstream.storage.source import Source

UNKEPT = "not updated: new parity would not protect the files that are missing or in doubt"


class HeldContent(Source):
    """By offset in the old stream. It is recovered from the old parity when it is asked for."""

    def __init__(self, findings: Findings, work: Work) -> None:
        super().__init__(findings.folder.root)
        self._stream, self._work = findings.stream, work
        self._recovered: dict[int, PiecesResult] = {}
        self._lock = threading.Lock()

    def _read(self, offset: int, out: memoryview) -> list[Range]:
        at, end = offset, offset + len(out)
        while at < end:
            piece = self._stream.sidecar.pieces.at(at)
            with self._lock:
                if piece.stripe not in self._recovered:  # A new stripe may overlap two old ones.
                    self._recovered = dict(list(self._recovered.items())[-1:])
                    self._recovered[piece.stripe] = self._stream.recover(piece.stripe, self._work)
                seen = self._recovered[piece.stripe]
            if piece.start in seen.wrong:
                raise RefusalError(UNKEPT)
            for start, data in seen.read(piece, [(at, min(piece.end, end))]):
                out[start - offset : start - offset + len(data)] = data
            at = piece.end
        return []
