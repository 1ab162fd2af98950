"""Filling the erasures of a sparse binary code, as far as rank allows.

A check with one unknown left gives that unknown. When there is none, an unknown is set aside as a guess and
the peeling goes on. The checks that were never used then form a small dense system for the guesses.
"""

from __future__ import annotations

from itertools import chain

import numpy as np
from numpy.typing import NDArray

from eccstream.codec.protocol import Shards
from eccstream.kernel.arrays import Flags
from eccstream.kernel.linear import XorNetwork, add_to_rows, solve, unit_rows

# The dense system takes time as the cube of this.
_MOST_GUESSES = 8192


class Peeling:
    """One pattern's way from syndromes to erased rows.

    `network` takes the syndromes and then the guesses to the changes of `rows` and then the spare checks.
    """

    def __init__(self, rows: NDArray[np.intp], network: XorNetwork, checks: int, guesses: int) -> None:
        self.guesses = guesses
        self._rows, self._network = rows, network
        self._equations = network.times(unit_rows(checks + guesses, checks + np.arange(guesses)))[len(rows) :]

    def fill(self, shards: Shards, syndromes: Shards) -> Flags:
        """Fill the columns whose other rows agree with a codeword, and return which do not."""
        if self.guesses:
            syndromes = np.vstack([syndromes, np.zeros((self.guesses, shards.shape[1]), np.uint8)])
            solution = solve(self._equations, self.guesses, self._network.times(syndromes)[len(self._rows) :])
            if solution is None:
                return np.ones(shards.shape[1], np.bool_)
            syndromes[-self.guesses :] = solution[0]
        outputs = self._network.times(syndromes)
        failed: Flags = np.bitwise_or.reduce(outputs[len(self._rows) :]) != 0
        add_to_rows(shards, self._rows, outputs[: len(self._rows)], failed)
        return failed


def peel(table: NDArray[np.intp], checks: int, lost: NDArray[np.intp]) -> Peeling | None:
    """Plan for the lost rows, or None if too many must be guessed. `table` has each row's checks, and -1."""
    checks_of = [[check for check in row if check >= 0] for row in table[lost].tolist()]
    members: list[list[int]] = [[] for _ in range(checks)]
    for unknown, its_checks in enumerate(checks_of):
        for check in its_checks:
            members[check].append(unknown)
    steps = _order(checks_of, members)
    guesses = sum(check is None for check in steps.values())
    if guesses > _MOST_GUESSES:
        return None
    output_of = {unknown: checks + guesses + i for i, unknown in enumerate(steps)}
    next_guess = iter(range(checks, checks + guesses))
    used = set(steps.values())
    spare = ((-1, check) for check in range(checks) if check not in used)
    sums = [
        [next(next_guess)]
        if check is None
        else [check, *(output_of[u] for u in members[check] if u != unknown)]
        for unknown, check in chain(steps.items(), spare)
    ]
    counts, sources = np.fromiter(map(len, sums), np.intp), np.fromiter(chain.from_iterable(sums), np.intp)
    return Peeling(lost[list(steps)], XorNetwork(checks + guesses, counts, sources), checks, guesses)


def _order(checks_of: list[list[int]], members: list[list[int]]) -> dict[int, int | None]:
    """Each unknown in the order of solving, with the check that gives it, or None for a guess."""
    left = list(map(len, members))
    ripe = {count: [check for check, size in enumerate(left) if size == count] for count in (1, 2, 3)}
    steps: dict[int, int | None] = {}
    any_order = iter(range(len(checks_of)))

    def easiest() -> int | None:
        for count, stack in ripe.items():
            while stack:
                if left[check := stack.pop()] == count:
                    return check
        return None

    while len(steps) < len(checks_of):
        check = easiest()
        unknown = next(u for u in (any_order if check is None else members[check]) if u not in steps)
        steps[unknown] = check if check is not None and left[check] == 1 else None
        for touched in checks_of[unknown]:
            left[touched] -= 1
            if left[touched] in ripe:
                ripe[left[touched]].append(touched)
    return steps
