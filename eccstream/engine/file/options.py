"""What the user has said about an update."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

from eccstream.codec import registry
from eccstream.engine.stripe import scheme as schemes
from eccstream.engine.stripe.scheme import ALL, Scheme
from eccstream.errors import UsageError


class Repack(NamedTuple):
    """Lay the set out afresh. What is not given stays as it was."""

    redundancy: float | None = None
    codec: str | None = None
    span: int | str | None = None

    def scheme(self, old: Scheme) -> Scheme:
        """The default span of format 1 becomes today's default."""
        usual = (
            old.span == Scheme.of_code(old.code, ALL, old.redundancy).span and old.reach <= schemes.FILE_SPAN
        )
        span = self.span or ("all" if usual else old.reach)
        if self.codec is None and self.redundancy is None:
            return Scheme.of_code(old.code, Scheme.reach_of(span), old.redundancy)
        codec = self.codec or old.code.spec.partition(":")[0]
        if not (self.codec or registry.is_installed(old.code.spec)):
            raise UsageError(f"a new -r needs the plugin of the codec {codec}; install it, or give -c too")
        if self.redundancy is None:
            with contextlib.suppress(UsageError):  # A codec of a fixed rate may not meet the old one.
                return Scheme.for_sidecar(codec, old.redundancy, span)
        return Scheme.for_sidecar(codec, self.redundancy, span)


class UpdateOptions(NamedTuple):
    accept: Sequence[str]
    prune: bool
    force: bool
    repack: Repack | None
    exclude: Sequence[bytes] = ()
