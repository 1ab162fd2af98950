"""Monte Carlo runs of real codecs, set beside their closed forms."""

from __future__ import annotations

import contextlib
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Any

from eccstream.codec.protocol import Codec, burst_of
from eccstream.codec.registry import get_codec, is_bundled
from eccstream.errors import UsageError
from eccstream.lab.chance import Dice, check_rate, check_whole
from eccstream.lab.plot import plot_file
from eccstream.lab.results import Basis, Curve, Form, Point, SimulationReport
from eccstream.lab.theory import (
    CHANNELS,
    WORST_RATE,
    Guarantee,
    estimate,
    shannon_limit,
    solve,
)
from eccstream.lab.trials import Bench, Outcome
from eccstream.storage.opening import Path
from eccstream.storage.system import cores

SAFE = 0.99
"""The chance of survival that `Curve.safe_rate` stands for."""


def simulate(
    codecs: str | Iterable[str] = "rs",
    redundancy: float | Iterable[float] | None = None,
    *,
    channel: str = "bsc",
    rates: float | Iterable[float] | None = None,
    blocks: int | None = None,
    size: int = 1 << 30,
    seed: int = 0,
    plot: Path | None = None,
    force: bool = False,
    threads: int | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> SimulationReport:
    """Send `blocks` blocks at each rate through each codec at each redundancy, and count the failures.

    `channel` is "bsc", "qsc", "erasure" or "burst". Without `rates`, each codec gets some around its
    own threshold. `size` is that of the file whose survival is reported. `plot` names a picture to
    write, which replaces no file without `force`. `progress` counts blocks.
    """
    if not isinstance(channel, str) or channel not in CHANNELS:
        raise UsageError(f"channel must be one of {', '.join(CHANNELS)}, not {channel!r}")
    given = None if rates is None else _listed("rates", rates)
    for rate in given or ():
        check_rate("an error rate", rate)
    check_whole("size", size, 1)
    check_whole("the seed", seed, 0)
    for name, value in (("blocks", blocks), ("threads", threads)):
        if value is not None:
            check_whole(name, value, 1)
    hints = [None] if redundancy is None else _listed("redundancy", redundancy)
    chosen = {codec.spec: codec for spec in _listed("codecs", codecs) for codec in _codecs(spec, hints)}

    with contextlib.nullcontext() if plot is None else plot_file(plot, force) as draw:
        studies = [_Study(codec, channel, size, seed, blocks, given) for codec in chosen.values()]
        done, total = 0, sum(study.blocks * len(study.outcomes) for study in studies)
        for study, rate, count, outcome in _run(studies, min(threads or cores(), cores())):
            study.add(rate, outcome)
            done += count
            if progress:
                progress(done, total)
        report = SimulationReport(channel, size, seed, tuple(study.curve() for study in studies))
        if draw:
            draw(report, [study.guarantee for study in studies])
    return report


def _listed(name: str, given: object) -> list[Any]:
    items = list(given) if isinstance(given, Iterable) and not isinstance(given, str | bytes) else [given]
    if not items:
        raise UsageError(f"{name} must hold at least one value, not {given!r}")
    return items


def _codecs(spec: str, hints: Sequence[float | None]) -> list[Codec]:
    """The codec at each redundancy that it can keep to."""
    made = [(get_codec(spec, hint), hint or math.inf) for hint in hints]
    fitting = [codec for codec, most in made if _redundancy(codec) <= most * (1 + 1e-9)]
    if not fitting:
        codec, most = max(made, key=lambda pair: pair[1])
        raise UsageError(
            f"{codec.spec} takes {_redundancy(codec):.4g}% of redundancy, and cannot meet -r {most:g}; "
            "leave -r out, or raise it"
        )
    return fitting


def _redundancy(codec: Codec) -> float:
    return 100 * (codec.n - codec.k) / codec.k


def _run(studies: list[_Study], threads: int) -> Iterator[tuple[_Study, float, int, Outcome]]:
    """Batches are cut and seeded in one way only, so the threads that run them make no difference."""
    pool = ThreadPoolExecutor(threads)
    running: deque[Future[tuple[_Study, float, int, Outcome]]] = deque()
    try:
        for study in studies:
            for rate in list(study.outcomes):
                for start in range(0, study.blocks, study.bench.batch):
                    running.append(pool.submit(study.batch, rate, start))
                    if len(running) > 2 * threads:
                        yield running.popleft().result()
        yield from (future.result() for future in running)
    finally:
        pool.shutdown(cancel_futures=True)


class _Study:
    """One codec's part in a simulation."""

    def __init__(
        self, codec: Codec, channel: str, size: int, seed: int, blocks: int | None, rates: list[float] | None
    ) -> None:
        self.bench = Bench(codec, channel)
        self.guarantee = Guarantee(
            channel, codec.n, codec.k, codec.d, burst_of(codec), codec.symbol_bits, size
        )
        self._codec, self._channel = codec, channel
        self._dice = Dice(seed, codec.spec, channel)
        self._form = self._closed_form_kind()
        self._usual_blocks = self.bench.default_blocks(iterative=self._form is None)
        self.blocks = blocks or self._usual_blocks
        self.outcomes = dict.fromkeys(sorted(map(float, rates or self._choose_rates())), Outcome(0, 0))

    def _closed_form_kind(self) -> Form | None:
        """What d promises is always an upper bound. It is exact if the decoder can do no better."""
        codec = self._codec
        if self._channel == "burst":
            return "exact" if burst_of(codec) == codec.n - codec.k else "upper_bound"
        if self._channel == "erasure" and codec.d == codec.n - codec.k + 1:
            return "exact"
        beyond = self.bench.share_beyond_distance()
        if beyond > 0.9:
            return None  # An iterative decoder: d says nothing about it.
        # A probe cannot prove that a decoder stops at d. Of the bundled ones, that is known.
        stops = beyond == 0 and is_bundled(codec.spec) and self._channel != "erasure"
        return "exact" if stops else "upper_bound"

    def _choose_rates(self) -> list[float]:
        promise, worst = self.guarantee, WORST_RATE[self._channel]
        n, parity = promise.n, promise.n - promise.k
        if self._channel == "burst":
            between = (promise.burst + (parity - promise.burst) * step // 4 for step in range(5))
            scale = 10 ** (len(str(n)) + 1)  # Rounded down, to digits enough to tell one shard from the next.
            return [
                shards * scale // n / scale for shards in (promise.burst // 2, *between, parity + 1) if shards
            ]
        if self._form == "exact":
            failures = (f for f in (1e-5, 1e-3, 1e-2, 0.1, 0.5, 0.9) if f < promise.failure(worst))
            rates = [*map(promise.rate_of_survival, (0.999, 0.5)), *map(promise.rate_of_failure, failures)]
        else:
            # Find where half the blocks fail. The fall is about as wide as the spread of the hits in a block.
            def failing(rate: float) -> float:
                blocks = min(max(self._usual_blocks // 16, 8), 64)
                return self.bench.run(rate, blocks, Dice("pilot", rate)).failures / blocks

            middle = solve(failing, 0.5, promise.rate_of_failure(0.25), worst, 11)
            hits = n * middle * (promise.symbol_bits if self._channel == "bsc" else 1)
            width = math.sqrt((1 - middle) / hits)
            rates = [min(middle * math.exp(z * width), worst) for z in (-6, -4, -3, -2, -1, 0, 1)]
        rates.sort()
        close = any(low < high < 1.1 * low for low, high in pairwise(rates))
        return [float(f"{rate:.{3 if close else 2}g}") for rate in rates]

    def batch(self, rate: float, start: int) -> tuple[_Study, float, int, Outcome]:
        count = min(self.bench.batch, self.blocks - start)
        return self, rate, count, self.bench.run(rate, count, self._dice.fork(rate, start))

    def add(self, rate: float, outcome: Outcome) -> None:
        failures, miscorrections = self.outcomes[rate]
        self.outcomes[rate] = Outcome(failures + outcome.failures, miscorrections + outcome.miscorrections)

    def curve(self) -> Curve:
        codec = self._codec
        return Curve(
            codec.spec,
            codec.n,
            codec.k,
            codec.d,
            codec.symbol_bits,
            _redundancy(codec),
            shannon_limit(self._channel, codec.k / codec.n),
            self._form,
            self.guarantee.rate_of_survival(SAFE) if self._form else None,
            tuple(self._point(rate, outcome) for rate, outcome in self.outcomes.items()),
        )

    def _point(self, rate: float, outcome: Outcome) -> Point:
        failure = estimate(outcome.failures, self.blocks)
        promised = self.guarantee.failure(rate)
        basis: Basis
        if self._form == "exact" or promised == 0:
            shared = self._channel == "qsc" and self._codec.symbol_bits == 1 and promised > 0
            chance, basis = promised, "lower_bound" if shared else "exact"
        elif outcome.failures:
            chance, basis = failure.value, "measured"
        else:
            chance, basis = min(promised, failure.high), "lower_bound"
        return Point(
            rate,
            self.blocks,
            *outcome,
            failure,
            estimate(outcome.miscorrections, self.blocks),
            promised if self._form else None,
            self.guarantee.survival(chance),
            basis,
        )
