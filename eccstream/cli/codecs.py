"""The `codecs` command."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from typing import Any

from eccstream.cli.options import AddCommand, percent
from eccstream.cli.output import emit_json, say
from eccstream.errors import UsageError
from eccstream.text import counted

_TABLES = {
    "generator": "generator matrix G",
    "parity_check": "parity-check matrix H",
    "weights": "weight distribution: weight, codewords",
    "syndromes": "syndrome table: syndrome, likeliest error",
    "standard_array": "standard array: one coset a line, its leader first",
}
_NO_PROMISE = "a short trial, and no promise"


def register(add: AddCommand, name: str) -> None:
    """Add the command to the parser."""
    parser = add(name, "list the codecs, or analyse one code", _run)
    parser.add_argument("spec", nargs="?", metavar="SPEC", help="name[:key=value,...], such as bch:n=255,t=8")
    parser.add_argument(
        "-r", "--redundancy", type=percent, metavar="PERCENT", help="chooses free parameters (default: 10)"
    )
    group = parser.add_argument_group("tables, for small codes")
    for table, title in _TABLES.items():
        group.add_argument(f"--{table.replace('_', '-')}", action="store_true", help=f"print the {title}")


def _run(args: argparse.Namespace) -> int:
    from eccstream.codec import analysis
    from eccstream.codec.registry import get_codec

    tables = [name for name in _TABLES if getattr(args, name)]
    if args.spec is not None:
        report = analysis.analyse(get_codec(args.spec, args.redundancy), tables)
        lines = _analysis(report, args.redundancy)
    elif tables or args.redundancy is not None:
        raise UsageError("-r and the tables need a SPEC, as in: eccstream codecs hamming -r 75 --generator")
    else:
        report = {"codecs": analysis.families()}
        lines = _listing(report["codecs"])
    if args.json:
        emit_json("codecs", report)
    else:
        say("\n".join(lines))
    return 0


def _listing(families: list[dict[str, Any]]) -> Iterator[str]:
    width = max(len(family["name"]) for family in families)
    for family in families:
        yield f"{family['name']:{width}}  {family['summary']} [{family['package'] or 'bundled'}]"
        keys = [
            f"{p['name']}={'{}..{}'.format(*p['range']) if p['range'] else 'TEXT'}"
            for p in family["parameters"]
        ]
        for key, parameter in zip(keys, family["parameters"], strict=True):
            yield f"{'':{width}}    {key:14}  {parameter['help']}"
    yield ""
    yield "Use one as -c name or -c name:key=value,...; parameters that are left out follow from -r."
    yield "extended=1 adds an overall parity shard to any binary code of odd distance."
    yield "To analyse a code, run: eccstream codecs SPEC"


def _analysis(report: Mapping[str, Any], asked: float | None) -> Iterator[str]:
    d, true, bounds = report["d"], report["minimum_distance"], report["bounds"]
    if true == d:
        distance = f"{d}"
    else:
        distance = (
            f"{d} (designed distance; the minimum distance {f'is {true}' if true else 'may be greater'})"
        )
    above = asked is not None and report["redundancy"] > asked * (1 + 1e-9)
    answers = {True: "yes", False: "no", None: "not known"}
    errors = f"corrects any {report['errors_corrected']}"
    if report["errors_corrected"] < (d - 1) // 2:
        errors += f" (the code allows {(d - 1) // 2}, but the search for them goes no further)"
    simulated = report["simulated_bit_error_rate"]
    rows = {
        "n, k": f"{report['n']}, {report['k']} over {'GF(2)' if report['symbol_bits'] == 1 else 'GF(2^8)'}",
        "d": distance,
        "rate": f"{report['rate']:.4g}: {report['redundancy']:.5g}% redundancy"
        + (f", more than the {asked:g}% asked for" if above else ""),
        "errors": f"{errors}, or detects any {report['errors_detected']}",
        "simulated": simulated and f"no block failed at a bit error rate of {simulated:.1e}; {_NO_PROMISE}",
        "erasures": f"fills any {report['erasures']}, or a burst of {counted(report['burst'], 'shard')}",
        "perfect": answers[report["perfect"]],
        "MDS": answers[report["mds"]],
        "self-dual": answers[report["self_dual"]],
    }
    yield report["spec"]
    yield from (f"  {label:10} {text}" for label, text in rows.items() if text)
    yield f"\nbounds on k at n = {report['n']}, d = {bounds['distance']}"
    for name in ("hamming", "singleton", "plotkin"):
        short = bounds[name] - report["k"]
        yield f"  {name.title():18} at most {bounds[name]}: " + (f"{short} short" if short else "met")
    gain = report["k"] - bounds["gilbert_varshamov"]
    place = f"{abs(gain)} {'better' if gain > 0 else 'short'}" if gain else "met"
    yield f"  {'Gilbert-Varshamov':18} some code has {bounds['gilbert_varshamov']}: {place}"
    for name, title in _TABLES.items():
        if name in report:
            yield f"\n{title}"
            yield from _table(report[name])


def _table(table: dict[str, object] | list[str | list[str]]) -> Iterator[str]:
    if isinstance(table, dict):
        width = max(map(len, table))
        return (f"  {key:>{width}}  {value}" for key, value in table.items())
    return (f"  {row if isinstance(row, str) else '  '.join(row)}" for row in table)
