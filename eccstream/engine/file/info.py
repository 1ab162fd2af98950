"""What a sidecar or a container is, and what it survives, from its headers and any manifest."""

from __future__ import annotations

from dataclasses import replace

from eccstream.engine.descriptions import Info
from eccstream.engine.file.opening import Protected
from eccstream.engine.locate.inputs import InputFiles
from eccstream.engine.pieces.sidecar import open_sidecar
from eccstream.engine.stripe.erased import longest_burst
from eccstream.engine.stripe.odds import bit_error_rate_survived
from eccstream.engine.stripe.strength import with_strength
from eccstream.engine.work import Work
from eccstream.errors import FormatError
from eccstream.format.layout import CELL
from eccstream.format.manifest import Kind
from eccstream.text import printable


def info_file(protected: Protected, inputs: InputFiles) -> Info:
    catalog, stripe = protected.catalog, None
    stripes = columns = 0
    burst = 1 << 62
    for stripe in inputs.stripes():
        stripes, columns = stripes + 1, columns + stripe.layout.shard
        burst = min(burst, longest_burst(stripe.layout))
        catalog.release(stripe, stripe.stored_end - CELL)
    if stripe is None:
        raise FormatError(f"{printable(catalog.source.name)}: no header of its data is left")
    code, subject = stripe.layout.code, stripe.subject
    digest = {"sidecar": subject.digest, "container": stripe.chain if stripe.last else b""}.get(
        protected.form
    )
    words = columns * 8 // code.symbol_bits
    info = Info(
        *(protected.name, protected.form, stripe.version, code.spec, code.n, code.k, code.d),
        size=subject.size or stripe.end,
        stored_size=stripe.stored_end,
        stripes=stripes,
        complete=stripe.last and stripes == stripe.index + 1,
        digest=digest.hex() if digest else None,
        files=None,
        longest_burst=burst,
        bit_error_rate=bit_error_rate_survived(code.n, (code.d - 1) // 2, code.symbol_bits, max(words, 1)),
    )
    return with_strength(info, code, words)


def info_by_manifest(protected: Protected) -> Info:
    sidecar = open_sidecar(protected.catalog, (), Work())
    manifest, stripes, inputs = sidecar.manifest, sidecar.stripes, sidecar.inputs()
    if stripes or manifest.weave.stripes:
        info = info_file(protected, inputs)
    else:  # An empty stream has no stripe in format 2.
        info = info_file(
            protected,
            inputs._replace(listed=[replace(sidecar.stripe, layout=sidecar.scheme().layout(0, False))]),
        )
    survival, is_folder = sidecar.survival(), protected.form == "tree"
    return replace(
        info,
        size=manifest.data_size,
        stored_size=sidecar.stored_size or info.stored_size + sidecar.stripe.layout.stored_size,
        stripes=len(stripes),
        complete=len(stripes) == manifest.weave.stripes and all(map(inputs.stored.locate, stripes.values())),
        digest=None if is_folder else manifest.entries[0].digest.hex(),
        files=sum(entry.kind == Kind.FILE for entry in manifest.entries) if is_folder else None,
        longest_burst=survival.longest_burst,
        too_large=survival.too_large if is_folder else (),
    )
