"""Handing one whole file of a stream to an output."""

from __future__ import annotations

from collections.abc import Iterable

from blake3 import blake3

from eccstream.engine.pieces.pieces import Piece
from eccstream.engine.pieces.stream import Stream
from eccstream.engine.stripe.scan import CHUNK
from eccstream.engine.work import Work
from eccstream.format.manifest import Entry
from eccstream.storage.atomic import NewFile
from eccstream.storage.opening import Sink
from eccstream.storage.output import Output
from eccstream.storage.ranges import chunks
from eccstream.storage.source import changed_error
from eccstream.storage.spool import Spool


def _checked(
    stream: Stream, piece: Piece, parts: Iterable[tuple[int, memoryview]], sink: Sink, base: int
) -> None:
    """Raises if a piece that was proved is no longer right. The sink has then been given wrong bytes."""
    hasher = blake3()
    for offset, data in parts:
        hasher.update(data)
        sink.write_at(offset - base, data)
    known = stream.damage.pieces.get(piece.start)
    if hasher.digest() != piece.digest and not (known and known.lost is not None):
        raise changed_error(stream.source.name)


def write_file(stream: Stream, entry: Entry, output: Output, work: Work) -> None:
    """Once its pieces have been compared. A pipe is given each piece only when it has been proved."""
    pieces = stream.sidecar.pieces.of(entry)
    damaged = sorted((one.piece for one in stream.damage.of(pieces)), key=lambda piece: piece.stripe)
    if isinstance(output, NewFile):
        for piece in (*damaged, *(piece for piece in pieces if piece.start not in stream.damage.pieces)):
            _checked(stream, piece, stream.original(piece, work), output, entry.offset)
    else:
        with Spool() as recovered, Spool() as passing:
            places = {}
            for piece in damaged:  # Stripes do not come in the order of the file.
                places[piece.start] = recovered.size()
                _checked(
                    stream, piece, stream.original(piece, work), recovered, piece.start - recovered.size()
                )
            for piece in pieces:
                if piece.start not in places:
                    _checked(stream, piece, stream.original(piece, work), passing, piece.start)
                spool, place = (recovered, places[piece.start]) if piece.start in places else (passing, 0)
                for start, end in chunks([(0, piece.end - piece.start)], CHUNK):
                    output.write_at(
                        piece.start - entry.offset + start, spool.peek(place + start, end - start)
                    )
    output.extend(entry.size)
