"""The `simulate` command."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from eccstream.cli import options
from eccstream.cli.damage import rate, whole
from eccstream.cli.options import AddCommand, add_force, add_path
from eccstream.cli.output import emit_json, progress_bar, say
from eccstream.errors import UsageError
from eccstream.text import counted, size_text

if TYPE_CHECKING:
    from eccstream.lab import Curve, Estimate, Point, SimulationReport

MOST_STEPS = 1000


def _rates(text: str) -> list[float]:
    """Rates with commas between them. LOW:HIGH[:COUNT] stands for so many, evenly on a log scale."""
    rates = []
    for item in text.split(","):
        if ":" not in item:
            rates.append(rate(item))
            continue
        first, last, *more = item.split(":", 2)
        low, high, steps = rate(first), rate(last), options.count(more[0]) if more else 8
        if not (0 < low < high and 2 <= steps <= MOST_STEPS):
            raise argparse.ArgumentTypeError(
                f"LOW:HIGH:COUNT needs 0 < LOW < HIGH and a COUNT from 2 to {MOST_STEPS}, not {item!r}"
            )
        shares = (step / (steps - 1) for step in range(steps))
        rates += [float(f"{low ** (1 - share) * high**share:.4g}") for share in shares]
    return rates


def register(add: AddCommand, name: str) -> None:
    """Add the command to the parser."""
    parser = add(name, "measure which error rates a codec survives", run)
    parser.add_argument("-c", "--codec", action="append", help="repeat to compare; default: rs")
    parser.add_argument(
        "-r",
        "--redundancy",
        type=options.percent,
        action="append",
        metavar="PERCENT",
        help="repeat to compare; default: 10",
    )
    parser.add_argument(
        "--channel",
        choices=("bsc", "qsc", "erasure", "burst"),
        default="bsc",
        help="flipped bits (the default), changed bytes, erased bytes, or one erased run in a stripe",
    )
    parser.add_argument(
        "--rates",
        type=_rates,
        action="extend",
        help="such as 1e-3,2e-3 or LOW:HIGH[:COUNT]; default: around each codec's threshold",
    )
    parser.add_argument("--blocks", type=options.count, help="at each rate; default: a few seconds' worth")
    parser.add_argument("--size", type=options.size, default=1 << 30, help="of the file; default: 1G")
    parser.add_argument("--seed", type=whole, default=0, help="default: 0")
    parser.add_argument("--csv", action="store_true", help="print the results as CSV")
    add_path(parser, "--plot", metavar="FILE", help="also draw them, as .png, .svg or .pdf")
    add_force(parser, "replace an existing plot")


def run(args: argparse.Namespace) -> int:
    from dataclasses import asdict

    from eccstream import lab

    if args.csv and args.json:
        raise UsageError("give either --csv or --json")
    with progress_bar(args, "simulate", unit=" blocks") as progress:
        report = lab.simulate(
            args.codec or "rs",
            args.redundancy,
            channel=args.channel,
            rates=args.rates,
            blocks=args.blocks,
            size=args.size,
            seed=args.seed,
            plot=args.plot,
            force=args.force,
            threads=args.threads,
            progress=progress,
        )
    if args.json:
        emit_json("simulate", asdict(report))
    elif args.csv:
        _write_csv(report)
    elif not (args.quiet and args.plot):
        say("\n\n".join(_table(report, curve) for curve in report.curves))
    return 0


def _write_csv(report: SimulationReport) -> None:
    """One row a point. All text is quoted and starts with a letter, so no spreadsheet evaluates it."""
    import csv
    from dataclasses import asdict

    rows = []
    for curve in report.curves:
        for point in curve.points:
            row: dict[str, object] = {}
            for key, value in (vars(curve) | vars(report) | asdict(point)).items():
                if isinstance(value, dict):
                    row |= {key: value["value"], f"{key}_low": value["low"], f"{key}_high": value["high"]}
                elif not isinstance(value, tuple):
                    row[key] = value
            rows.append(row)
    writer = csv.DictWriter(sys.stdout, rows[0], quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    sys.stdout.flush()


def _table(report: SimulationReport, curve: Curve) -> str:
    from decimal import ROUND_DOWN, Context

    from eccstream.lab.theory import CHANNELS

    burst = report.channel == "burst"
    bound = curve.closed_form_kind == "upper_bound"
    subject = "a stripe" if burst else size_text(report.size)
    rows = [("rate", "failure (95% interval)", "closed form", "miscorrection", f"{subject} survives")]
    for point in curve.points:
        closed = "-" if point.closed_form is None else f"{'<= ' * bound}{_number(point.closed_form)}"
        measured = _estimate(point.failure), closed, _estimate(point.miscorrection)
        rows.append((_number(point.rate, 6), *measured, _survival(point)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    trials = counted(curve.points[0].blocks, "stripe" if burst else "block")
    lines = [f"{curve.codec}: {curve.redundancy:.4g}% redundancy; {CHANNELS[report.channel]}, {trials} each"]
    lines += ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    verdict = f"the Shannon limit is {_number(curve.shannon_limit)}"
    if curve.safe_rate is not None:
        rounded_down = float(Context(3, ROUND_DOWN).create_decimal(repr(curve.safe_rate)))
        reach = _number(rounded_down) + " or more" * bound
        verdict = f"{subject} survives 99 times in 100 up to {reach}; {verdict}"
    return "\n".join([*lines, f"  {verdict}"])


def _number(value: float, digits: int = 3) -> str:
    if not value or value >= 1e-3:
        return f"{value:.{digits}g}"
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def _estimate(estimate: Estimate) -> str:
    if not estimate.value:
        return f"0 (below {_number(estimate.high, 2)})"
    return f"{_number(estimate.value)} ({_number(estimate.low)} to {_number(estimate.high)})"


def _survival(point: Point) -> str:
    chance = point.survival
    if chance < 1e-4:
        hopeless = point.survival_basis != "lower_bound" or point.failures
        return "< 0.01%" if hopeless else "unknown"
    if chance > 0.9999:
        return "> 99.99%"
    return {"exact": "", "lower_bound": ">= ", "measured": "about "}[point.survival_basis] + f"{chance:.2%}"
