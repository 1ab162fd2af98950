"""What `protect -f` gives up, beside the sidecar that it replaces: it remembers none of the old options."""

from __future__ import annotations

from collections.abc import Sequence

from eccstream.engine.locate.catalog import Catalog
from eccstream.engine.pieces.sidecar import open_sidecar
from eccstream.engine.stripe.scheme import ALL, Scheme
from eccstream.engine.work import Work
from eccstream.errors import Error
from eccstream.format.header import Role
from eccstream.storage.opening import open_source
from eccstream.text import decoded, shell_word

_NOTICEABLE = 0.25
"""Points of redundancy. Two codecs that meet the same -r differ by less."""


def _parity(scheme: Scheme) -> float:
    return max(scheme.redundancy or 0, 100 * scheme.code.checks / scheme.code.k)


def options_of(sidecar: str) -> tuple[Scheme, Sequence[bytes]]:
    with open_source(sidecar) as source:
        catalog = Catalog(source)
        first = catalog.first
        if first.role in (Role.FILE, Role.CONTAINER):
            return Scheme.of_code(first.layout.code, first.span, first.redundancy), ()
        old = open_sidecar(catalog, (), Work())
        return old.scheme(), old.manifest.excludes


def weakening_notices(sidecar: str, scheme: Scheme, excludes: Sequence[bytes]) -> list[str]:
    try:
        old, patterns = options_of(sidecar)
    except Error:
        return []
    lost = []
    if _parity(old) > _parity(scheme) + _NOTICEABLE:
        lost.append(f"-r {old.redundancy or round(_parity(old)):g}")
    if (name := old.code.spec.partition(":")[0]) != scheme.code.spec.partition(":")[0]:
        lost.append(f"-c {name}")
    if old.reach > scheme.reach:
        lost.append(f"--span {'all' if old.reach == ALL else old.reach}")
    lost += [f"--exclude {shell_word(decoded(one))}" for one in patterns if one not in excludes]
    if not lost:
        return []
    return [
        f"warning: the sidecar that this replaces was made with {' '.join(lost)}, and protect remembers no "
        "options; give them again, and take in later changes with update (--repack changes options safely)"
    ]
