"""The stop with 200 links, and requests beside 10,000 bookings, on the agents of `scale`."""

import multiprocessing
import random
import signal
import statistics
import sys
import time
from contextlib import contextmanager
from os import kill
from pathlib import Path

from benchmarks.scale import PLAN, run_agents
from tests.support.rack import scratch_rack, until

AGENTS, MUTE_AGENTS, LINKS, STOPS = 100, 10, 200, 10
BOOKINGS, REQUESTS, ROUNDS = 10_000, 100, 5
LEASE_S = 3.0


@contextmanager
def testbed(counts):
    """Yields a client, and a process for each group of agents."""
    spawn, groups = multiprocessing.get_context("spawn"), []
    with scratch_rack(Path(__file__).parent) as rack:
        rack.start_controller(plan=PLAN, lease_s=LEASE_S)
        try:
            for number, count in enumerate(counts):
                arguments = count, rack.url, sum(counts[:number])
                groups.append(spawn.Process(target=run_agents, args=arguments))
                groups[-1].start()
            until(lambda: sum(node.sensing for node in rack.client.status().nodes) == sum(counts))
            yield rack.client, groups
        finally:
            for group in groups:
                group.kill()
                group.join()


def seconds_of(action, *arguments, **options):
    started = time.perf_counter()
    action(*arguments, **options)
    return time.perf_counter() - started


def stops():
    rng, times_s = random.Random(0), {False: [], True: []}
    with testbed([AGENTS - MUTE_AGENTS, MUTE_AGENTS]) as (client, (_, mute)):
        for _ in range(LINKS):
            client.request(
                *(f"n{each}" for each in rng.sample(range(AGENTS), 2)), rng.randint(1, 3)
            )
        for frozen in (False, True) * STOPS:
            until(lambda: {link.state for link in client.status().links} == {"active"})
            time.sleep(rng.uniform(0.5, 1))  # so that it falls anywhere between heartbeats
            kill(mute.pid, signal.SIGSTOP if frozen else signal.SIGCONT)
            times_s[frozen].append(seconds_of(client.stop))
            kill(mute.pid, signal.SIGCONT)
            client.resume()
    for frozen, target_s in ((False, 0.25), (True, LEASE_S)):
        print(
            f"stop, {MUTE_AGENTS * frozen} nodes silent: {statistics.median(times_s[frozen]):.3f} "
            f"s in the median, {max(times_s[frozen]):.3f} s at worst (target: {target_s} s)"
        )
    return max(times_s[False]) <= 0.25 and max(times_s[True]) <= LEASE_S


def requests():
    """The peer is a testbed without bookings. The two take turns."""
    rng, tomorrow = random.Random(0), time.time() + 86_400
    with testbed([2]) as (empty, _), testbed([2]) as (full, _):
        empty.release(empty.request("n0", "n1", 1))
        for number in range(BOOKINGS):
            at = tomorrow + 60 * number
            full.request("n0", "n1", rng.randint(1, 16), at=at, duration=rng.uniform(60, 3600))
        met, within = True, {"at": tomorrow + 3e5, "duration": "1h"}
        for title, wish in (("for ever", {}), ("booked", within)):
            times_s = {empty: [], full: []}
            for client in (empty, full) * ROUNDS:
                for _ in range(REQUESTS):
                    started = time.perf_counter()
                    link = client.request("n0", "n1", 4, **wish)
                    times_s[client].append(time.perf_counter() - started)
                    client.release(link)
            without_s, with_s = map(statistics.median, times_s.values())
            print(
                f"request, {title}: {1e3 * without_s:.2f} ms, and {1e3 * with_s:.2f} ms beside "
                f"{BOOKINGS:,} bookings: {with_s / without_s:.2f} times (target: 2)"
            )
            met &= with_s <= 2 * without_s
        print(f"the whole schedule: {seconds_of(full.schedule):.2f} s")
    return met


if __name__ == "__main__":
    sys.exit(not all([stops(), requests()]))
