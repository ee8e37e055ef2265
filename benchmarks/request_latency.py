"""A request, until both agents have confirmed, beside a bare pyzmq relay of the same shape.

The controller commits to a real disk. The agents are the real daemon on a radio that only takes
masks. The relay has a client, a server and two subscribers that acknowledge, and does no work.
"""

import multiprocessing
import os
import statistics
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import zmq

from guardband.radios import MaskRadio, Settings
from guardband_agent.config import AgentConfig
from guardband_agent.daemon import serve
from guardband_agent.setup import NodeSetup
from tests.support.rack import scratch_rack, until

ROUNDS, REQUESTS = 10, 100
TARGET_RATIO = 5
PAYLOAD = bytes(150)


class InstantRadio(MaskRadio):
    transmits = receives = True

    def __init__(self, setup):
        self._epoch = 0

    def apply(self, update):
        self._epoch = update.epoch

    def applied(self):
        return self._epoch

    def receive(self, timeout_s):
        return None

    def close(self):
        pass


def run_agent(name, url):
    serve(NodeSetup(name, AgentConfig(controller=url), InstantRadio, Settings()))


def run_relay(ports):
    router, publisher = zmq.Context().socket(zmq.ROUTER), zmq.Context().socket(zmq.XPUB)
    ports.put([each.bind_to_random_port("tcp://127.0.0.1") for each in (router, publisher)])
    publisher.recv(), publisher.recv()  # both have subscribed
    while True:
        client, _ = router.recv_multipart()
        for topic in (b"a", b"b"):
            publisher.send_multipart([topic, PAYLOAD])
        router.recv_multipart(), router.recv_multipart()
        router.send_multipart([client, PAYLOAD])


def run_subscriber(topic, ports):
    dealer, subscriber = connect(zmq.DEALER, ports[0]), connect(zmq.SUB, ports[1])
    subscriber.subscribe(topic)
    while True:
        dealer.send(subscriber.recv_multipart()[1])


def connect(kind, port):
    client = zmq.Context.instance().socket(kind)
    client.linger = 0
    client.connect(f"tcp://127.0.0.1:{port}")
    return client


def timed(action, *arguments):
    started = time.perf_counter()
    action(*arguments)
    return 1000 * (time.perf_counter() - started)


def main():
    spawn = multiprocessing.get_context("spawn")
    with ExitStack() as stack:

        def start(target, *arguments):
            process = spawn.Process(target=target, args=arguments)
            process.start()
            stack.callback(process.join)
            stack.callback(process.terminate)

        # Beside the code, since the temporary folder may be in memory.
        rack = stack.enter_context(scratch_rack(Path(__file__).parent))
        rack.start_controller(require_sensing=False)
        start(run_relay, announced := spawn.Queue())
        ports = announced.get(timeout=60)
        for name in "ab":
            start(run_agent, name, rack.url)
            start(run_subscriber, name.encode(), ports)
        relay = stack.enter_context(connect(zmq.DEALER, ports[0]))
        disk = stack.enter_context((rack.folder / "probe").open("wb", buffering=0))

        def through_relay():
            relay.send(PAYLOAD)
            relay.recv()

        def to_disk():
            os.pwrite(disk.fileno(), os.urandom(4096), 0)
            os.fdatasync(disk.fileno())

        until(lambda: sum(node.online for node in rack.client.status().nodes) == 2, "the agents")
        through_relay()
        rack.client.release(rack.client.request("a", "b", 6).name)
        ours, theirs, syncs = [], [], []
        for _ in range(ROUNDS):
            theirs += [timed(through_relay) for _ in range(REQUESTS)]
            syncs += [timed(to_disk) for _ in range(REQUESTS)]
            for _ in range(REQUESTS):
                ours.append(timed(rack.client.request, "a", "b", 6))
                rack.client.release("a-b")

    print("| | Median | 99th percentile |\n|---|--:|--:|")
    for title, times in {"request": ours, "bare relay": theirs, "one disk sync": syncs}.items():
        worst = statistics.quantiles(times, n=100)[-1]
        print(f"| {title} | {statistics.median(times):.2f} ms | {worst:.2f} ms |")
    ratio = statistics.median(ours) / statistics.median(theirs)
    print(f"\nRatio of medians: {ratio:.1f}. Target: at most {TARGET_RATIO}.")
    sys.exit(ratio > TARGET_RATIO)


if __name__ == "__main__":
    main()
