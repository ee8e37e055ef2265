"""Three kills of the leader: python -m benchmarks.failover_scale [AGENTS LEASE_S]

Each agent is the real state machine, with no radio. It notes the least that was ever left of its
lease. It follows the leader as a real one does, but keeps its sockets: making thousands anew would
take more than both cores, where a lab has a machine for each agent.
"""

import math
import multiprocessing
import os
import sys
import time
from contextlib import suppress

import zmq

from benchmarks.scale import EVIDENCE, HEARTBEAT_S, PLAN, RADIO, context_for, drive
from guardband_agent.control.core import Agent, RadioNews, Reading
from guardband_protocol.codec import decode, encode
from guardband_protocol.connection import waiting
from guardband_protocol.node_messages import Heartbeat, Lease, Welcome, topic_of
from guardband_protocol.refusal import Refusal
from tests.support.etcd import Etcd
from tests.support.failover import Controllers
from tests.support.rack import scratch_rack, until

LINKS, KILLS = 200, 3
DOUBT_S = 1.5 * HEARTBEAT_S


class WatchedAgent:
    def __init__(self, number, context, urls, least_left_s):
        self._number, self._least_left_s = number, least_left_s
        self._core = Agent(f"n{number}", "watched")
        self._subscriber, self._masks_url = context.socket(zmq.SUB), None
        self._subscriber.subscribe(topic_of(f"n{number}"))
        self._dealers = [context.socket(zmq.DEALER) for _ in urls]
        for dealer, url in zip(self._dealers, urls, strict=True):
            dealer.immediate, dealer.reconnect_ivl = True, 1000
            dealer.connect(url)
        self.sockets = [*self._dealers, self._subscriber]
        self._leader, self._heard_at = None, -math.inf
        self._sent_at, self._leased_until = {}, math.inf

    def measure(self):
        left_s = self._leased_until - time.monotonic()
        self._least_left_s[self._number] = min(self._least_left_s[self._number], left_s)

    def step(self):
        while True:
            self._speak(now := time.monotonic())
            arrived = [(each, frames[-1]) for each in self.sockets for frames in waiting(each)]
            if not arrived:
                return
            for source, data in arrived:
                if not isinstance(message := decode(data), Refusal):
                    self._hear(source, message, now)

    def _speak(self, now):
        reading = Reading(EVIDENCE, os.urandom(len(EVIDENCE)), now, now + 1)
        if said := self._core.speak(RadioNews(RADIO, self._core.masks.epoch, reading), now):
            for dealer in self._dealers if now > self._heard_at + DOUBT_S else [self._leader]:
                with suppress(zmq.Again):
                    dealer.send(encode(said), zmq.NOBLOCK)
            if isinstance(said, Heartbeat):
                self._sent_at[said.sequence] = now

    def _hear(self, source, message, now):
        self._core.receive(message)
        if source is not self._subscriber:
            self._leader, self._heard_at = source, now
        if isinstance(message, Welcome):
            if self._masks_url:
                self._subscriber.disconnect(self._masks_url)
            self._masks_url = f"tcp://127.0.0.1:{message.masks_port}"
            self._subscriber.connect(self._masks_url)
        if isinstance(message, Lease) and message.session == self._core.session:
            self.measure()
            self._leased_until = self._sent_at[message.sequence] + self._core.terms.lease_s


def run_agents(urls, least_left_s):
    context = context_for(3 * (count := len(least_left_s)))
    drive([WatchedAgent(n, context, urls.split(","), least_left_s) for n in range(count)])


def main(count=1000, lease_s=6):
    spawn = multiprocessing.get_context("spawn")
    least_left_s = spawn.RawArray("d", [lease_s] * count)
    with (
        scratch_rack() as rack,
        Etcd(rack.folder, members=3) as etcd,
        Controllers(rack, etcd, plan=PLAN, sounding=False, lease_s=lease_s) as controllers,
    ):
        controllers.start()
        client, agents = (
            rack.client,
            spawn.Process(target=run_agents, args=(rack.url, least_left_s)),
        )
        agents.start()
        try:
            until(lambda: time.sleep(1) or sum(n.sensing for n in client.status().nodes) == count)
            for first in range(0, LINKS, 20):
                client.request_batch(
                    {"source": f"n{2 * n}", "destination": f"n{2 * n + 1}", "channels": 2}
                    for n in range(first, first + 20)
                )
            before, outages_s = client.history(last=1)[0].number, []
            for _ in range(KILLS):
                leader, _ = controllers.await_standby()
                controllers.kill(leader)
                struck_at = time.monotonic()
                client.release(client.request(f"n{count - 1}", f"n{count - 2}", 2))
                outages_s.append(time.monotonic() - struck_at)
                controllers.start(leader)
            kinds = [decision.kind for decision in client.history(after=before)]
        finally:
            agents.kill()
            agents.join()
    missed, upset = sum(left <= 0 for left in least_left_s), {"left", "moved", "suspended"}
    print(
        f"{missed} of {count:,} agents missed a lease, and at worst {min(least_left_s):.1f} s of "
        f"{lease_s} were left. {sum(kind in upset for kind in kinds)} nodes or links were upset. "
        f"Requests worked again within {max(outages_s):.1f} s."
    )
    sys.exit(bool(missed or upset & {*kinds}))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
