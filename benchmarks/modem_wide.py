"""Real daemons on the wide plan. Exits with 1 if a target is missed.

air      what examples/scenarios/wide.toml carries through the UDP ports, in air time
radios   the same link in real time, between two agents with Soapy hosts and free-running devices
station  one station with its Soapy host, which sends, receives and senses on all channels
ping     the round trip between the two agents, on both plans; needs root

All but the first need g++, libsoapysdr-dev and python3-soapysdr.
"""

import argparse
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
import tomllib
from contextlib import closing, contextmanager, suppress
from logging import WARNING, getLogger
from logging.handlers import BufferingHandler
from pathlib import Path

import numpy as np

from benchmarks.modem_link import PLAN, WIDE_PLAN
from guardband.doctor.loopback import link_to_itself
from guardband.sim.scenario import Scenario
from guardband.sim.testbed import start_testbed
from guardband_agent.config import Behaviour
from guardband_agent.dsp.kernels import warm_up
from guardband_agent.radios.base import MaskUpdate, RadioSetup
from guardband_agent.radios.soapy.options import SoapyOptions
from guardband_agent.radios.soapy.radio import SoapyRadio
from guardband_agent.station import Station
from guardband_protocol.calibration import Correction, Guidance
from guardband_protocol.clock import lease_clock
from guardband_protocol.waveform import DEFAULT_MCS
from tests.support.flow import address_of, free_udp_address, udp_socket
from tests.support.namespaces import private_network
from tests.support.rack import scratch_rack

SCENARIO = Path(__file__).parents[1] / "examples" / "scenarios" / "wide.toml"
DEVICE = Path(__file__).parent / "peers" / "free_running.cpp"
SOAPY = {"transmit": True, "permitted_band": "902M:928M"}
WIDE_MCS = "qam64-3/4"
TARGET_BPS = 40e6
PACKET_BYTES = 1400
QUEUE_BYTES = 1_000_000
IN_FLIGHT = 600  # packets: what a real-time link holds, and less than the queue
MOST_LOSS = 0.01
TROUBLE = re.compile("overflowed|fell behind|falls behind|ran dry|has failed")


class Flood:
    """Numbered datagrams of noise, as fast as a link takes them. Each is checked."""

    def __init__(self):
        self._udp, self._inlet = udp_socket(), free_udp_address()
        self._udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2 * QUEUE_BYTES)
        self._udp.setblocking(False)
        self._noise = np.random.default_rng(0).bytes(2**16 + PACKET_BYTES)
        self._sent = self._next = 0
        self.traffic = {
            "a": {"b": {"udp_in": "{}:{}".format(*self._inlet), "queue_bytes": QUEUE_BYTES}},
            "b": {"a": {"udp_out": address_of(self._udp)}},
        }

    def run(self, clock_s, seconds):
        """The bits that arrived in each second of the clock, and the share of packets lost."""
        started_s, first, arrived = clock_s(), self._next, 0
        heard_at = time.monotonic()
        while (spent_s := clock_s() - started_s) < seconds:
            if time.monotonic() > heard_at + 2:  # all that was in flight is lost
                self._next, heard_at = self._sent, time.monotonic()
            while self._sent - self._next < IN_FLIGHT:
                self._udp.sendto(self._packet(self._sent), self._inlet)
                self._sent += 1
            time.sleep(0.005)
            with suppress(BlockingIOError):
                while packet := self._udp.recv(2 * PACKET_BYTES):
                    number = int.from_bytes(packet[:8])
                    if packet != self._packet(number):
                        sys.exit(f"Packet {number} arrived damaged.")
                    self._next, arrived, heard_at = number + 1, arrived + 1, time.monotonic()
        return 8 * PACKET_BYTES * arrived / spent_s, 1 - arrived / max(self._next - first, 1)

    def close(self):
        self._udp.close()

    def _packet(self, number):
        return number.to_bytes(8) + self._noise[number % 2**16 :][: PACKET_BYTES - 8]


def judge_flood(rate_bps, loss):
    print(f"{rate_bps / 1e6:.1f} Mbit/s (target: {TARGET_BPS / 1e6:g}), {loss:.3%} lost")
    return rate_bps >= TARGET_BPS and loss <= MOST_LOSS


def air(options):
    settings = tomllib.loads(SCENARIO.read_text())
    request = settings["actions"][0]["request"] | ({"mcs": options.mcs} if options.mcs else {})
    with closing(Flood()) as flood:
        for name, node in settings["nodes"].items():
            node["traffic"] = flood.traffic[name]
        with start_testbed(Scenario(**settings)) as testbed:
            testbed.cue(halt_s=1e6)
            testbed.client.request(**request)
            flood.run(testbed.clock_s, 0.5)
            return judge_flood(*flood.run(testbed.clock_s, options.seconds or 5))


@contextmanager
def free_running_devices():
    """Gives a radio's argument for the cables that it sends on and hears, and for its error."""
    with (
        tempfile.TemporaryDirectory("-modules") as modules,  # a name that ends in "so" is a file
        tempfile.TemporaryDirectory(dir="/dev/shm") as at,
    ):
        flags = ("-std=c++17", "-O3", "-ffast-math", "-march=native", "-shared", "-fPIC")
        module = Path(modules) / "libFreeRunning.so"
        subprocess.run(["g++", *flags, DEVICE, "-o", module, "-lSoapySDR"], check=True, timeout=120)
        # SoapySDR then finds no other driver.
        os.environ["SOAPY_SDR_ROOT"] = os.environ["SOAPY_SDR_PLUGIN_PATH"] = modules
        yield (
            lambda sends, hears, error: (
                f"driver=free_running,sends={at}/{sends},hears={at}/{hears},error={error}"
            )
        )


@contextmanager
def cabled_pair(plan, traffic, **soapy):
    with free_running_devices() as device, scratch_rack() as rack:
        rack.start_controller(plan=plan.model_dump())
        for name, peer, error in ("a", "b", 1), ("b", "a", -1):
            rack.start_agent(
                name,
                radio=f"soapy:{device(name, peer, error)}",
                radios={"soapy": SOAPY | soapy},
                traffic=traffic[name],
                tolerance_ppm=20,
            )
        rack.await_nodes("a", "b")
        yield rack


def cpu_s(pid):
    """Of a process, and of its children."""
    user, system = Path(f"/proc/{pid}/stat").read_text().rsplit(")")[-1].split()[11:13]
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [child for each in lists for child in each.read_text().split()]
    return np.array([int(user) + int(system), 0]) / os.sysconf("SC_CLK_TCK") + [
        0,
        sum(cpu_s(child)[0] for child in children),
    ]


def report_node(name, cores, troubles):
    print(
        f"{name}: {cores[0]:.2f} of a core, its host {cores[1]:.2f};", *troubles or ["no overflow"]
    )
    return not troubles


def radios(options):
    seconds = options.seconds or 60
    with closing(Flood()) as flood, cabled_pair(WIDE_PLAN, flood.traffic) as rack:
        rack.client.request("a", "b", WIDE_PLAN.channels, mcs=options.mcs or WIDE_MCS)
        flood.run(time.monotonic, 2)
        before = {name: (cpu_s(a.process.pid), len(a.log)) for name, a in rack.agents.items()}
        verdicts = [judge_flood(*flood.run(time.monotonic, seconds))]
        for name, agent in rack.agents.items():
            spent_s, logged = before[name]
            troubles = [line for line in agent.log[logged:].splitlines() if TROUBLE.search(line)]
            cores = (cpu_s(agent.process.pid) - spent_s) / seconds
            verdicts.append(report_node(name, cores, troubles))
        return all(verdicts)


def station(options):
    seconds, log = options.seconds or 60, BufferingHandler(capacity=10**6)
    log.setLevel(WARNING)
    warm_up()
    guidance = Guidance(crystal="a", number=0, correction=Correction(hz=WIDE_PLAN.spacing_hz / 2))
    with free_running_devices() as device:
        setup = RadioSetup("a", device("a", "a", 1), WIDE_PLAN, SoapyOptions(**SOAPY))
        with closing(Station(SoapyRadio, setup, Behaviour(), {}, lease_clock)) as node:

            def run(update, for_s):
                end = time.monotonic() + for_s
                while time.monotonic() < end:
                    node.step(update, guidance)

            run(MaskUpdate(1, (), ()), 2)
            getLogger().addHandler(log)
            before_s = cpu_s(os.getpid())
            run(link_to_itself(WIDE_PLAN, options.mcs or DEFAULT_MCS), seconds)
            cores = (cpu_s(os.getpid()) - before_s) / seconds
            run(MaskUpdate(3, (), link_to_itself(WIDE_PLAN, DEFAULT_MCS).receive), 0.5)
            (received,) = node.news.counters
    print(f"{received.goodput_bps / 1e6:.1f} Mbit/s, {received.packets} packets")
    return report_node("a", cores, [each.getMessage() for each in log.buffer]) and received.packets


def ping(options):
    print("| plan | queue_s | least | mean | most | lost |\n|---|--:|--:|--:|--:|--:|")
    traffic = {"a": {"b": {"tun": "gb0"}}, "b": {"a": {"tun": "gb1"}}}
    all_answered = True
    for label, plan in ("default", PLAN), ("wide", WIDE_PLAN):
        for queue_s in 0.05, 0.02:
            with private_network() as network, cabled_pair(plan, traffic, queue_s=queue_s) as rack:
                hosts = network.another(), network.another()
                for number, host in enumerate(hosts):
                    network.run(f"ip link set gb{number} netns {host.path}")
                    host.bring_up(f"gb{number}", f"10.77.0.{number + 1}/24")
                for source, destination in "ab", "ba":
                    rack.client.request(source, destination, 10, mcs=options.mcs or DEFAULT_MCS)
                hosts[0].run("ping -c 3 -w 10 10.77.0.2")
                said = hosts[0].run("ping -q -c 100 -i 0.153 10.77.0.2")
            times_ms = re.search(r"= ([\d./]+) ms", said)[1].split("/")[:3]
            lost = re.search(r"(\S+) packet loss", said)[1]
            cells = " | ".join(f"{float(each):.0f} ms" for each in times_ms)
            print(f"| {label} | {queue_s} | {cells} | {lost} |", flush=True)
            all_answered &= lost == "0%"
    return all_answered


def main():
    parts = {part.__name__: part for part in (air, radios, station, ping)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seconds", type=float)
    parser.add_argument("--mcs")
    options = parser.parse_args()
    sys.exit(not parts[options.part](options))


if __name__ == "__main__":
    main()
