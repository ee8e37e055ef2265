import json
import shutil
import subprocess
from pathlib import Path

from tests.support.commands import needs
from tests.support.flow import address_of, free_udp_address, udp_socket
from tests.support.rack import SMALL_PLAN, until


def start_pair(rack, flags, plan=SMALL_PLAN, **scenario):
    rack.start_controller(plan=plan)
    rack.start_air(controller={"plan": plan}, **scenario)
    for name in "ab":
        rack.start_agent(name, *flags[name])
    rack.await_nodes("a", "b")


def test_a_link_delivers_its_rate_and_loses_nothing_to_20_resizes(rack, flow):
    start_pair(
        rack,
        flow.flags,
        nodes={"a": {"frequency_offset_hz": 900, "clock_offset_ppm": 15}, "b": {}},
        paths=[{"between": ["a", "b"], "echoes": [{"delay_s": 6e-6, "loss_db": 8}]}],
    )
    link = rack.client.request("a", "b", rate="100k")
    flow.start()

    flow.await_more(200)  # over three seconds of air time, of which goodput spans the last two
    measured = rack.link("a-b")
    assert measured.goodput_bps >= link.rate_bps >= 100_000
    assert 15 < measured.snr_db < 30

    for channels in [1, 12, 3, 8, 2] * 4:
        assert len(rack.client.resize("a-b", channels).channels) == channels
        flow.await_more()
    flow.assert_nothing_lost()
    rack.await_link("a-b", lambda link: link.packets_sent == link.packets_received == flow.sent)


def test_a_full_queue_drops_packets_and_counts_them(rack):
    inlet = free_udp_address()
    with udp_socket() as udp:
        flags = {
            "a": ["--udp-in", "b={}:{}".format(*inlet)],
            "b": ["--udp-out", f"a={address_of(udp)}"],
        }
        start_pair(rack, flags)
        rack.client.request("a", "b", 12, mcs="qam16-1/2")
        for _ in range(300):
            udp.sendto(bytes(1000), inlet)

        link = rack.await_link(
            "a-b", lambda link: link.packets_received + link.packets_dropped == 300
        )

    assert 65 <= link.packets_received < 300


def test_ping_and_tcp_cross_the_air(network, rack):
    needs(all(map(shutil.which, ["ping", "iperf3"])), "ping and iperf3")
    needs(Path("/dev/net/tun").exists(), "/dev/net/tun")
    start_pair(rack, {"a": ["--tun", "b=gb0"], "b": ["--tun", "a=gb1"]})
    left, right = network.another(), network.another()
    for number, host in enumerate([left, right]):
        network.run(f"ip link set gb{number} netns {host.path}")
        host.bring_up(f"gb{number}", f"10.77.0.{number + 1}/24")
    ping = [*left.prefix, "ping", "-c", "1", "-W", "0.5", "10.77.0.2"]
    assert subprocess.run(ping, capture_output=True, timeout=30).returncode == 1

    for source, destination in ["ab", "ba"]:
        rack.client.request(source, destination, 5, mcs="qam16-1/2")

    assert " 0% packet loss" in left.run("ping -c 5 -i 0.2 -W 20 10.77.0.2")
    with subprocess.Popen([*right.prefix, "iperf3", "-s"], stdout=subprocess.DEVNULL) as server:
        try:
            until(lambda: right.run("ss -Hlt"), "iperf3 to listen")
            report = json.loads(left.run("iperf3 -c 10.77.0.2 -n 64K -l 8K -w 16K --json"))
        finally:
            server.kill()
    assert report["end"]["sum_received"]["bytes"] > 30_000
    assert rack.link("a-b").packets_received > 30
