"""Subset sum over blocks: exactly with the fewest blocks, and the paper's ε-approximation."""

from collections.abc import Sequence
from itertools import groupby

_WORTH_BUNDLING = 12


def fewest_summing_to(ranked: Sequence[range], totals: range, most: int) -> list[range] | None:
    """The fewest blocks that sum to the first of `totals` that `most` blocks or fewer can reach.

    This is the paper's dynamic programme, with a score in place of a yes or no for each sum: the
    number of blocks left out, plus a head start that only reachable sums inherit. A whole row of
    the table is one integer with a lane of bits for each sum, so a step costs a dozen integer
    operations however long the row is.
    """
    bundles = _bundles(ranked, totals[-1])
    head_start = len(ranked) + 1
    lane = (2 * head_start).bit_length() + 1  # The top bit is spare, for comparing.
    lane_mask = (1 << lane) - 1
    row_mask = (1 << lane * totals.stop) - 1
    ones = row_mask // lane_mask
    tops = ones << lane - 1

    row, offered, decisions = head_start, 0, []
    for total, blocks in bundles:
        taken = (row << total * lane) & row_mask
        left_out = row + len(blocks) * ones
        better_out = ((left_out | tops) - taken) & tops
        those_lanes = better_out - (better_out >> lane - 1)
        row = taken ^ ((taken ^ left_out) & those_lanes)
        decisions.append(better_out)
        offered += len(blocks)

    for rest in totals:
        score = (row >> rest * lane) & lane_mask
        if score >= head_start and offered - (score - head_start) <= most:
            chosen: list[range] = []
            for total, blocks in reversed(bundles):
                if not (decisions.pop() >> rest * lane + lane - 1) & 1:
                    chosen += blocks
                    rest -= total
            return chosen
    return None


def _bundles(ranked: Sequence[range], limit: int) -> list[tuple[int, list[range]]]:
    """Equal blocks in lots of 1, 2, 4…, which make up any number of them, with each lot's sum."""
    if len(ranked) < _WORTH_BUNDLING:
        return [(size, [block]) for block in ranked if (size := len(block)) <= limit]
    bundles = []
    for size, equal in groupby(ranked, len):
        blocks, lot = list(equal)[: limit // size], 1
        while bundle := blocks[lot - 1 : 2 * lot - 1]:
            bundles.append((size * len(bundle), bundle))
            lot *= 2
    return bundles


def nearly_largest_sum(blocks: Sequence[range], limit: int, epsilon: float) -> list[range]:
    """Blocks whose sum is at most `limit`, and within a factor 1 + ε of the largest such sum."""
    delta = epsilon / (2 * len(blocks))
    within_limit = (2 << limit) - 1
    sums, earlier = 1, []  # Bit s is set while s is on the list.
    for block in blocks:
        earlier.append(sums)
        sums = _trim((sums | sums << len(block)) & within_limit, delta)
        if sums >> limit:
            break

    rest, chosen = sums.bit_length() - 1, []
    for index in reversed(range(len(earlier))):
        if not earlier[index] >> rest & 1:
            chosen.append(blocks[index])
            rest -= len(blocks[index])
    return chosen


def _trim(sums: int, delta: float) -> int:
    """Drops each sum y for which a smaller one that is kept, z, has y ≤ z·(1 + δ)."""
    if sums.bit_length() * delta < 1:
        return sums  # Below 1/δ, even neighbouring integers are too far apart.
    digits = bytearray(f"{sums:b}"[::-1], "ascii")
    kept = digits.find(b"1", int(1 / delta))
    while kept >= 0:
        last_dropped = kept + int(kept * delta)
        digits[kept + 1 : last_dropped + 1] = b"0" * (last_dropped - kept)
        kept = digits.find(b"1", last_dropped + 1)
    return int(digits[::-1], 2)
