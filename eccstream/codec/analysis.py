"""What `eccstream codecs` reports, as plain data: the installed families, and how good one code is."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from eccstream.algebra import LinearCode, bounds
from eccstream.algebra.field import Elements, to_digits
from eccstream.codec import discovery
from eccstream.codec.family import Number
from eccstream.codec.linear import LinearCodec
from eccstream.codec.protocol import Codec, burst_of, distance_of
from eccstream.codec.trial import simulated_error_rate
from eccstream.errors import UsageError

MAX_DERIVED_LENGTH = 1024
"""The longest code whose matrix is read off its encoder."""

Report = dict[str, Any]


def families() -> list[Report]:
    """Every usable family. `package` is None for a bundled one."""
    return [
        {
            "name": family.name,
            "summary": family.summary,
            "package": package,
            "parameters": [
                {"name": p.name, "help": p.help, "range": [p.low, p.high] if isinstance(p, Number) else None}
                for p in family.parameters
            ],
        }
        for family, package in discovery.offers()
    ]


def analyse(codec: Codec, tables: Collection[str] = ()) -> Report:
    """The code's figures, and those of TABLES that are asked for. What is not known is None."""
    n, k, d, q = codec.n, codec.k, distance_of(codec), 1 << codec.symbol_bits
    code = _linear_code(codec)
    found, exact = (d, True) if d == n - k + 1 else code.distance_bound() if code else (d, False)
    distance = found if exact else max(d, found)
    report: Report = {
        "spec": codec.spec,
        "n": n,
        "k": k,
        "d": d,
        "minimum_distance": distance if exact else None,
        "symbol_bits": codec.symbol_bits,
        "rate": k / n,
        "redundancy": 100 * (n - k) / k,
        "errors_corrected": (codec.d - 1) // 2,
        "errors_detected": d - 1,
        "erasures": d - 1,
        "burst": burst_of(codec),
        "simulated_bit_error_rate": simulated_error_rate(codec),
        "perfect": bounds.sphere_volume(n, (distance - 1) // 2, q) == q ** (n - k)
        or (False if exact else None),
        "mds": distance == n - k + 1 or (False if exact or (q == 2 and 1 < k < n - 1) else None),
        "self_dual": n == 2 * k and (code.is_self_dual() if code else None),
        "bounds": {
            "distance": distance,
            **{name: bounds.dimension(bound(n, distance, q), q) for name, bound in _BOUNDS.items()},
        },
    }
    for name in tables:
        if code is None:
            raise UsageError(
                f"tables need a linear code of at most {MAX_DERIVED_LENGTH:,} shards, not {codec.spec}"
            )
        report[name] = TABLES[name](code)
    return report


def _linear_code(codec: Codec) -> LinearCode | None:
    if isinstance(codec, LinearCodec):
        return codec.code
    if codec.n > MAX_DERIVED_LENGTH:
        return None
    q = 1 << codec.symbol_bits
    code = LinearCode(codec.encode(np.eye(codec.k, dtype=np.uint8)).T & np.uint8(q - 1), q)
    # A plugin's code need not be linear, nor over our field.
    data = np.random.default_rng(0).integers(0, q, (codec.k, 64), np.uint8)
    return code if np.vstack([data, codec.encode(data)]).T in code else None


def _words(words: Elements, code: LinearCode) -> list[str]:
    """Bits as 0 and 1; bytes as two hexadecimal digits, with spaces between."""
    rows = words.astype(np.uint8)
    return [(row + 48).tobytes().decode() if code.field.q == 2 else row.tobytes().hex(" ") for row in rows]


def _syndromes(code: LinearCode) -> dict[str, str]:
    leaders = code.coset_leaders()
    syndromes = to_digits(np.arange(len(leaders)), code.field.q, code.n - code.k)[:, ::-1]
    return dict(zip(_words(syndromes, code), _words(leaders, code), strict=True))


_BOUNDS = {
    "hamming": bounds.hamming_bound,
    "singleton": bounds.singleton_bound,
    "plotkin": bounds.plotkin_bound,
    "gilbert_varshamov": bounds.gilbert_varshamov_bound,
}

TABLES: dict[str, Callable[[LinearCode], object]] = {
    "generator": lambda code: _words(code.G, code),
    "parity_check": lambda code: _words(code.H, code),
    "weights": lambda code: {str(w): count for w, count in enumerate(code.weight_distribution()) if count},
    "syndromes": _syndromes,
    "standard_array": lambda code: [_words(coset, code) for coset in code.standard_array()],
}
