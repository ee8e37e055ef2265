"""The longest that anything holds the controller's loop, at the manual's limits and at a tenth.

The real controller runs in a process of its own, on a real state file, with a stopwatch around each
message and each tick. A tick's time includes the commit and the sending of all that came before it.
The agents are those of `scale`, with a heartbeat a second. With paths, each also measures the links
of its 64 nearest nodes once, one at each heartbeat.
"""

import logging
import multiprocessing
import sys
import tempfile
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

from benchmarks import scale
from guardband import Client, Infeasible
from guardband_controller.config import ControllerConfig
from guardband_controller.records import State
from guardband_controller.server import serve
from guardband_controller.state.sqlite import SqliteStore
from guardband_controller.term import Term
from guardband_protocol.address import Address
from guardband_protocol.fields import MAX_BATCH, MAX_LINKS
from guardband_protocol.sharing_messages import MAX_BOOKINGS
from tests.support.rack import until
from tests.support.work import record

TARGET_S = 0.25
CHANNELS, DAY_S = 4096, 86_400
PLAN = {"channels": CHANNELS, "subcarriers_per_channel": 4, "fft_size": 16_384}
SPAWN = multiprocessing.get_context("spawn")


class Neighbour(scale.LightAgent):
    evidence, heartbeat_s, turn = "." * CHANNELS, 1.0, 0

    def step(self):
        """Counts the leases that have run out, however briefly."""
        ends = map(self.core.leases.until, self.core.masks.transmit)
        self.lapses.value += sum(0 < end <= time.monotonic() for end in ends)
        super().step()

    def links_heard(self):
        self.turn += 1
        source = (self.number // 2 * 2 - scale.NEIGHBOURS // 2 + 2 * self.turn) % self.node_count
        is_first_round = self.turn <= scale.NEIGHBOURS // 2
        return [*super().links_heard(), *[f"n{source}-n{source + 1}"] * is_first_round]


def run_agents(count, url, paths, lapses):
    Neighbour.lapses = lapses
    context = scale.context_for(2 * count)
    scale.drive([Neighbour(f"n{n}", context, url, count * paths) for n in range(count)])


def run_controller(folder, port, longest_s, clock_ahead_s):
    def timed(method):
        def call(*arguments, **options):
            started = time.perf_counter()
            method(*arguments, **options)
            longest_s.value = max(longest_s.value, time.perf_counter() - started)

        return call

    def announce(term, *arguments, start=Term.__init__):
        start(term, *arguments)
        port.value = term._ports.address.port

    Term.handle, Term.advance, Term.__init__ = timed(Term.handle), timed(Term.advance), announce
    time.time = lambda wall=time.time: wall() + clock_ahead_s.value
    logging.basicConfig(filename=folder / "log", level=logging.INFO)
    config = ControllerConfig(plan=PLAN, sounding=False, heartbeat_s=1)
    serve(Address("127.0.0.1", 0), folder / "state.db", config, insecure=False)


def write_state(path, links):
    """Links of three channels that end tomorrow, and then bookings of nearly the whole band."""
    tomorrow, state = time.time() + DAY_S, State()
    state.instances = {f"n{number}": "light" for number in range(2 * links)}
    for number in range(links - links // 16):
        pair, channels = (f"n{2 * number}", f"n{2 * number + 1}"), range(4 * number, 4 * number + 3)
        state.links["-".join(pair)] = record("-".join(pair), pair, channels, ends_at=tomorrow)
    for number in range(MAX_BOOKINGS * links // MAX_LINKS - 1):
        width, start = 4000 if number % 20 == 0 else 8, tomorrow + 3600 + 60 * number
        booking = {"starts_at": start, "ends_at": start + 60, "booked": True, "keeps_claim": True}
        state.links[f"b{number}"] = record(
            f"b{number}", ("n0", "n1"), (), demand=width, claim=(1 << width) - 1, **booking
        )
    with closing(SqliteStore(path)) as store:
        store.commit(state, [])


@contextmanager
def testbed(links, paths):
    with tempfile.TemporaryDirectory(dir=Path(__file__).parent) as name, ExitStack() as stack:

        def start(target, *arguments):
            process = SPAWN.Process(target=target, args=arguments)
            process.start()
            stack.callback(process.join)
            stack.callback(process.terminate)

        write_state(Path(name) / "state.db", links)
        port, longest_s, ahead_s, lapses = (SPAWN.RawValue(kind) for kind in "iddi")
        start(run_controller, Path(name), port, longest_s, ahead_s)
        url = f"tcp://127.0.0.1:{until(lambda: port.value)}"
        start(run_agents, 2 * links, url, paths, lapses)
        client = stack.enter_context(Client(url, timeout_s=120))
        yield SimpleNamespace(client=client, longest_s=longest_s, ahead_s=ahead_s, lapses=lapses)


def scenes(lab, links, paths):
    """Each yields its name when it is over, or None when the next begins."""
    client, spare = lab.client, links // 16

    def settle(is_done=lambda link: link.state == "active"):
        deadline = time.monotonic() + 120
        while not all(map(is_done, client.status().links)):
            assert time.monotonic() < deadline
            time.sleep(0.5)

    def batch(count, channels, **options):
        ends = [(f"n{2 * n}", f"n{2 * n + 1}") for n in range(links - count, links)]
        demands = [{"source": a, "destination": b, "channels": channels} for a, b in ends]
        return client.request_batch(demands, duration="1h", **options).links

    settle()
    client.block(range(4 * links, CHANNELS) or [CHANNELS - 1])  # so that either size fills its band
    time.sleep((scale.NEIGHBOURS // 2 + 2) * paths)
    yield "start"
    for link in batch(min(spare, MAX_BATCH) - 1, 3):
        client.release(link)
    yield "a batch"
    with suppress(Infeasible):
        client.request("n0", "n1", 8 * spare, duration="1h")
    yield "a refusal"
    for link in batch(spare // 4, 24, priority=1):
        client.release(link)
    settle()
    yield "a batch with priority"
    for link in client.status().links[: links // 4 : 8]:
        client.release(link)
    yield None
    client.defragment()
    yield "defragment"
    client.stop()
    yield "stop"
    client.resume()
    settle()
    yield "resume"
    client.block(range(2 * links))
    client.unblock(range(2 * links))
    settle()
    yield "half the band is blocked, and freed"
    client.status(), client.paths(), client.schedule()
    yield "status, paths and schedule"
    lab.ahead_s.value = 100 * DAY_S
    until(lambda: not (now := client.schedule(first=1)).bookings and not now.current)
    yield "all links and bookings expire"


def measure(links, paths):
    """By scene, how long it took and the longest hold. And the leases missed."""
    figures = {}
    with testbed(links, paths) as lab:
        started = time.monotonic()
        for name in scenes(lab, links, paths):
            if name:
                figures[name] = time.monotonic() - started, lab.longest_s.value
                print(links, name, *figures[name], lab.lapses.value, file=sys.stderr)
            started, lab.longest_s.value = time.monotonic(), 0
        return figures, lab.client.status().totals.missed_leases + lab.lapses.value


if __name__ == "__main__":
    met = True
    for paths in (False, True):
        (small, _), (large, missed) = measure(MAX_LINKS // 10, paths), measure(MAX_LINKS, paths)
        print(f"\n| {'With' if paths else 'Without'} paths | Longest hold | Takes | At a tenth |")
        print("|---|--:|--:|--:|")
        for name, (took_s, held_s) in large.items():
            print(f"| {name} | {held_s:.2f} s | {took_s:.2f} s | {small[name][0]:.2f} s |")
        print(f"\nMissed leases: {missed}. Target: none, and no hold over {TARGET_S} s.")
        met &= not missed and max(held_s for _, held_s in large.values()) <= TARGET_S
    sys.exit(not met)
