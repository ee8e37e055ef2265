"""Runs fault schedules on every core: python -m tests.faults COUNT [FIRST_SEED]"""

import gc
import os
import sys
import traceback
from collections import Counter
from multiprocessing import get_context

from guardband_controller.ledger.life import TRANSITIONS
from tests.faults.processes import row_of
from tests.faults.schedule import run_schedule

ENOUGH_FOR_EVERY_ROW = 20_000  # the rarest comes up about once in 2,000 schedules


def attempt(seed):
    try:
        return seed, run_schedule(seed), None
    except Exception as error:
        return seed, Counter(), (f"{type(error).__name__}: {error}", traceback.format_exc())


def main(count, first=0):
    rows = [row_of(state, trigger) for state, row in TRANSITIONS.items() for trigger in row]
    totals, findings = Counter(dict.fromkeys(rows, 0)), {}
    gc.freeze()
    gc.set_threshold(20_000)
    with get_context("fork").Pool(min(count, len(os.sched_getaffinity(0)))) as pool:
        outcomes = pool.imap_unordered(attempt, range(first, first + count), chunksize=20)
        for done, (seed, tally, finding) in enumerate(outcomes, 1):
            totals.update(tally)
            if finding:
                findings[seed], trace = finding
                print(trace, file=sys.stderr)
            if done % 1000 == 0:
                print(f"{done:,} of {count:,}, and {len(findings)} failed", file=sys.stderr)
    print(f"The promise held in {count - len(findings):,} schedules, through:")
    for what, times in sorted(totals.items()):
        print(f"{times:>13,}  {what}")
    if findings:
        print(f"\n{len(findings):,} failed. Repeat one with: python -m tests.faults 1 SEED")
    for seed, finding in sorted(findings.items()):
        print(f"{seed:>13}  {finding.splitlines()[0][:200]}")
    unreached = [what for what, times in totals.items() if what in rows and not times]
    if unreached and count >= ENOUGH_FOR_EVERY_ROW:
        print(f"\nNo schedule reached {'; '.join(unreached)}.")
        return True
    return bool(findings)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
