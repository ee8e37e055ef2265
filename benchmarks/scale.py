"""A controller with many agents, each a real state machine on its own two sockets, with no radio.

Every heartbeat carries a report of all 1,024 channels. Meanwhile an operator replaces a link ten
times a second, and asks for the status once a second. With paths, each agent also measures its own
links and its beacons twice a second. It hears its 64 nearest nodes, at 15 to 55 dB.
"""

import gc
import heapq
import itertools
import multiprocessing
import os
import random
import re
import resource
import select
import statistics
import sys
import time
from contextlib import suppress
from pathlib import Path

import zmq

from guardband import Infeasible
from guardband_agent.control.core import Agent, Heard, RadioNews, Reading
from guardband_protocol.calibration import Crystal, Leakage
from guardband_protocol.codec import decode, encode
from guardband_protocol.connection import waiting
from guardband_protocol.node_messages import RadioState, topic_of
from tests.support.rack import scratch_rack, until

PLAN = {"channels": 1024, "subcarriers_per_channel": 4, "fft_size": 4096}
SECONDS = 60
EVIDENCE = ("#" * 4 + "." * 60) * 16
RADIO = RadioState(transmits=True, receives=True, pauses=True)
MEASURING = RADIO.model_copy(update={"crystal": Crystal(id="locked", tolerance_ppm=0)})
HEARTBEAT_S = 0.5
NEIGHBOURS = 64
TURNED_DOWN_DB = {}


class LightAgent:
    evidence, heartbeat_s = EVIDENCE, HEARTBEAT_S

    def __init__(self, name, context, url, node_count=0):
        """With a `node_count`, it measures paths."""
        self.core, self._url, self._subscribed = Agent(name, "light"), url, False
        self.number, self.node_count = int(name[1:]), node_count
        self._news = RadioNews(MEASURING if node_count else RADIO)
        self.sockets = self._dealer, self._subscriber = [
            context.socket(kind) for kind in (zmq.DEALER, zmq.SUB)
        ]
        self._dealer.connect(url)
        self._subscriber.subscribe(topic_of(name))

    def links_heard(self):
        return [each.link for each in (*self.core.masks.receive, *self.core.guidance.beacons)]

    def measure(self):
        heard, leakages, now = [], [], time.monotonic()
        for link in self.links_heard() if self.core.guidance else ():
            source = int(link.split("-")[0][1:])
            if (source - self.number + NEIGHBOURS // 2) % self.node_count <= NEIGHBOURS:
                path_db = 15 + (source * 7919 + self.number * 104_729) % 41
                level_db = path_db - TURNED_DOWN_DB.get(link, 0) + random.gauss(0, 0.1)
                doubt = 0.2 / 10 ** (level_db / 10) * random.uniform(1, 1.3)
                leaks = {"shoulder": (1e-6, doubt), "mirror": (3e-4, doubt), "floor": (0, doubt)}
                heard.append(Heard(link, 0, level_db, now))
                leakages.append((Leakage(link=link, level_db=level_db, **leaks), now))
        self._news.heard, self._news.leakages = tuple(heard), tuple(leakages)
        for grant in self.core.masks.transmit:
            TURNED_DOWN_DB[grant.link] = dict(self._news.attenuations).get(grant.link, 0)

    def step(self):
        """Goes on until nothing waits, as ZeroMQ signals a descriptor only on a change."""
        while True:
            now = time.monotonic()
            reading = Reading(self.evidence, os.urandom(len(self.evidence)), now, now + 1)
            news, guidance = self._news, self.core.guidance
            news.applied, news.reading = self.core.masks.epoch, reading
            news.attenuations = guidance.attenuations if guidance else ()
            if said := self.core.speak(news, now):
                self._dealer.send(encode(said))
            if not (arrived := [frames for each in self.sockets for frames in waiting(each)]):
                return
            for frames in arrived:
                self.core.receive(decode(frames[-1]))
            if self.core.terms and not self._subscribed:
                self._subscriber.connect(f"tcp://127.0.0.1:{self.core.terms.masks_port}")
                self._subscribed = True


def context_for(sockets):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, sockets)
    return context


def run_agents(count, url, first=0, paths=False):
    context = context_for(2 * count)
    drive([LightAgent(f"n{first + n}", context, url, count * paths) for n in range(count)])


def drive(agents):
    count, poller, heartbeat_s = len(agents), select.epoll(), agents[0].heartbeat_s
    owners = {each.fileno(): agent for agent in agents for each in agent.sockets}
    for descriptor in owners:
        poller.register(descriptor, select.EPOLLIN)
    due = [(time.monotonic() + heartbeat_s * number / count, number) for number in range(count)]
    gc.disable()  # its pauses, for all agents at once, would pass for the controller's
    while True:
        for descriptor, _ in poller.poll(max(0, due[0][0] - time.monotonic())):
            owners[descriptor].step()
        while due[0][0] <= time.monotonic():
            agents[number := due[0][1]].measure()
            agents[number].step()
            heapq.heapreplace(due, (time.monotonic() + heartbeat_s, number))


def usage(pid):
    """CPU seconds so far, and peak memory in MB, of a process and all that it has started."""
    ticks = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:15]
    cpu_s = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")  # with the children that have ended
    peak = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
    peak_mb = int(peak[1]) / 1000 if peak else 0
    for child_s, child_mb in map(usage, children_of(pid)):
        cpu_s, peak_mb = cpu_s + child_s, peak_mb + child_mb
    return cpu_s, peak_mb


def children_of(pid):
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):  # it has just ended
            if int(stat.read_text().rpartition(")")[2].split()[1]) == pid:
                yield int(stat.parent.name)


def load(rack, agent_count, link_count):
    client, rng, pid = rack.client, random.Random(0), rack.controller.process.pid
    until(lambda: sum(node.sensing for node in client.status().nodes) == agent_count)

    def request():
        while True:
            source = rng.randrange(agent_count)
            destination = (source + rng.randint(1, NEIGHBOURS // 2)) % agent_count
            with suppress(Infeasible):
                return client.request(f"n{source}", f"n{destination}", rng.randint(1, 4)).name

    links, times_ms = [request() for _ in range(link_count)], []
    cpu_s, started = usage(pid)[0], time.monotonic()
    for turn in itertools.takewhile(
        lambda _: time.monotonic() < started + SECONDS, itertools.count()
    ):
        time.sleep(max(0, started + turn / 10 - time.monotonic()))
        client.release(links.pop(rng.randrange(link_count)))
        asked = time.perf_counter()
        links.append(request())
        times_ms.append(1000 * (time.perf_counter() - asked))
        if turn % 10 == 0:
            client.status()
    cores = (usage(pid)[0] - cpu_s) / (time.monotonic() - started)
    slow_ms = statistics.quantiles(times_ms, n=100)[-1]
    missed, peak_mb = client.status().totals.missed_leases, usage(pid)[1]
    heard = len(client.paths())
    print(
        f"| {agent_count:,} | {link_count} | {heard:,} | {missed} | {cores:.2f} | {peak_mb:.0f} MB "
        f"| {statistics.median(times_ms):.1f} ms | {slow_ms:.1f} ms |",
        flush=True,
    )
    return not missed and cores < 0.5 and peak_mb < 200 and slow_ms < 50


def measure(agent_count, link_count, *, paths=False):
    with scratch_rack(Path(__file__).parent) as rack:
        rack.start_controller(plan=PLAN, sounding=False)
        spawn = multiprocessing.get_context("spawn")
        agents = spawn.Process(target=run_agents, args=(agent_count, rack.url, 0, paths))
        agents.start()
        try:
            return load(rack, agent_count, link_count)
        finally:
            agents.kill()
            agents.join()


if __name__ == "__main__":
    print("| Agents | Links | Paths | Missed leases | Cores | Memory | Request, median | p99 |")
    print("|--:" * 8 + "|")
    met = [measure(count, 200, paths=paths) for paths in (False, True) for count in (100, 1000)]
    print("| Target | | | 0 | 0.5 | 200 MB | | 50 ms |")
    sys.exit(not all(met))
