"""A controller with many agents, each a real state machine on its own two sockets, with no radio.

Every heartbeat carries a report of all 1,024 channels. Meanwhile an operator replaces a link ten
times a second, and asks for the status once a second.
"""

import heapq
import itertools
import multiprocessing
import os
import random
import resource
import select
import statistics
import sys
import time
from pathlib import Path

import zmq

from guardband_agent.core import Agent, RadioNews, Reading
from guardband_protocol.codec import decode, encode
from guardband_protocol.connection import waiting
from guardband_protocol.node_messages import RadioState, topic_of
from tests.support.rack import scratch_rack, until

PLAN = {"channels": 1024, "subcarriers_per_channel": 4, "fft_size": 4096}
SECONDS = 60
EVIDENCE = ("#" * 4 + "." * 60) * 16
RADIO = RadioState(transmits=True, receives=True, pauses=True)
HEARTBEAT_S = 0.5


class LightAgent:
    def __init__(self, name, context, url):
        self.core, self._url, self._subscribed = Agent(name, "light"), url, False
        self.sockets = self._dealer, self._subscriber = [
            context.socket(kind) for kind in (zmq.DEALER, zmq.SUB)
        ]
        self._dealer.connect(url)
        self._subscriber.subscribe(topic_of(name))

    def step(self):
        """Goes on until nothing waits, as ZeroMQ signals a descriptor only on a change."""
        while True:
            now = time.monotonic()
            reading = Reading(EVIDENCE, os.urandom(len(EVIDENCE)), now, now + 1)
            if said := self.core.speak(RadioNews(RADIO, self.core.masks.epoch, reading), now):
                self._dealer.send(encode(said))
            if not (arrived := [frames for each in self.sockets for frames in waiting(each)]):
                return
            for frames in arrived:
                self.core.receive(decode(frames[-1]))
            if self.core.terms and not self._subscribed:
                self._subscriber.connect(f"tcp://127.0.0.1:{self.core.terms.masks_port}")
                self._subscribed = True


def run_agents(count, url, first=0):
    most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    context, poller = zmq.Context(), select.epoll()
    context.set(zmq.MAX_SOCKETS, 2 * count)
    agents = [LightAgent(f"n{first + number}", context, url) for number in range(count)]
    owners = {each.fileno(): agent for agent in agents for each in agent.sockets}
    for descriptor in owners:
        poller.register(descriptor, select.EPOLLIN)
    due = [(time.monotonic() + HEARTBEAT_S * number / count, number) for number in range(count)]
    while True:
        for descriptor, _ in poller.poll(max(0, due[0][0] - time.monotonic())):
            owners[descriptor].step()
        while due[0][0] <= time.monotonic():
            agents[number := due[0][1]].step()
            heapq.heapreplace(due, (time.monotonic() + HEARTBEAT_S, number))


def usage(pid):
    """CPU seconds so far, and peak memory in MB."""
    ticks = Path(f"/proc/{pid}/stat").read_text().split()[13:15]
    peak_kb = Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0]
    return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK"), int(peak_kb) / 1000


def load(rack, agent_count, link_count):
    client, rng, pid = rack.client, random.Random(0), rack.controller.process.pid
    until(lambda: sum(node.sensing for node in client.status().nodes) == agent_count)

    def request():
        source, destination = rng.sample(range(agent_count), 2)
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
    print(
        f"| {agent_count:,} | {link_count} | {missed} | {cores:.2f} | {peak_mb:.0f} MB "
        f"| {statistics.median(times_ms):.1f} ms | {slow_ms:.1f} ms |",
        flush=True,
    )
    return not missed and cores < 0.5 and peak_mb < 200 and slow_ms < 50


def measure(agent_count, link_count):
    with scratch_rack(Path(__file__).parent) as rack:
        rack.start_controller(plan=PLAN)
        spawn = multiprocessing.get_context("spawn")
        agents = spawn.Process(target=run_agents, args=(agent_count, rack.url))
        agents.start()
        try:
            return load(rack, agent_count, link_count)
        finally:
            agents.kill()
            agents.join()


if __name__ == "__main__":
    print("| Agents | Links | Missed leases | Cores | Memory | Request, median | 99th percentile |")
    print("|--:" * 7 + "|")
    met = [measure(100, 200), measure(1000, 200)]
    print("| Target | | 0 | 0.5 | 200 MB | | 50 ms |")
    sys.exit(not all(met))
