import io

import pytest
from rich.console import Console

from guardband.cli.screen import screen
from guardband.live.follower import Snapshot
from guardband_protocol.operator_messages import Decision, Node
from tests.support.band_bench import LAB, BandBench
from tests.support.statuses import link_on, status_of

DECISIONS = [
    Decision(number=number, time=0, kind="moved", subject="a-b", reason=f"for reason {number}")
    for number in range(50)
]


def frame(status, *, size=(80, 24), trouble=None, decisions=DECISIONS):
    file = io.StringIO()
    console = Console(file=file, width=size[0], height=size[1], color_system=None)
    console.print(screen(Snapshot(status, decisions, {"a-b": 0.12}), trouble, console))
    return file.getvalue().splitlines()


def crowded(channels):
    links = [
        link_on(
            list(range(10 * index, 10 * index + 7, 2)),
            f"link-{index}".ljust(64, "x"),
            source=f"s{index}".ljust(64, "x"),
            destination=f"d{index}".ljust(64, "x"),
            goodput_bps=12.3e6,
        )
        for index in range(90)
    ]
    stuck = link_on([], "stuck", state="suspended", reason="there is no room " * 9, snr_db=None)
    return status_of("." * (channels - 20) + "#" + "." * 19, [*links, stuck])


def test_it_reads_without_colour():
    lines = frame(status_of("##........?.", [link_on([3, 4, 5])]))
    assert lines[3:6] == [
        "▄▄▁▁▁▁▁▁▁▁ ▁",
        "##-AAA-..-?-",
        "A data 3   # busy 2   ? unknown 1   - guard 4   . idle 2",
    ]
    assert " ".join(lines[8].split()) == "A a-b a > b active 3-5 155 kbit/s 12% 25 dB"
    assert lines[-1].endswith("a-b moved: for reason 49")


@pytest.mark.parametrize("channels", [1000, 4096])
@pytest.mark.parametrize("trouble", [None, "No controller answers. " * 5])
def test_a_large_testbed_fits_80_by_24_with_a_part_of_everything(channels, trouble):
    lines = frame(crowded(channels), trouble=trouble)
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80
    text = "\n".join(lines)
    assert ("STALE" in text) == bool(trouble)
    for part in ("channels a column", "suspended", "more links", "online: ", "for reason 49"):
        assert part in text
    assert any("#" in line for line in lines if "busy" not in line), "one busy channel is lost"


def test_an_offline_node_is_not_crowded_out():
    gone = Node(name="z", online=False, sensing=False, fault=None)
    status = crowded(1000)
    assert "offline: z" in frame(status.model_copy(update={"nodes": [*status.nodes, gone]}))


def test_long_names_leave_room_for_the_figures():
    assert "12.3 Mbit/s     -  25 dB" in "\n".join(frame(crowded(1000), size=(80, 40)))


@pytest.mark.parametrize("size", [(1, 1), (20, 5), (40, 12), (200, 60)])
def test_any_terminal_is_large_enough(size):
    lines = frame(crowded(1000), size=size)
    assert 0 < len(lines) <= size[1]
    assert max(map(len, lines)) <= size[0]


def test_text_from_others_cannot_drive_the_terminal():
    text = "\x1b[2J[bold]"
    status = status_of("....", nodes=[Node(name="a", online=True, sensing=True, fault=text)])
    decision = Decision(number=1, time=0, kind="failed", subject="a", reason=text)
    shown = "\n".join(frame(status, decisions=[decision], trouble=text))
    assert shown.count(r"\x1b[2J[bold]") == 3
    assert "\x1b" not in shown


def test_wide_bands_fit_80_by_24_in_megahertz_with_their_windows():
    bench = BandBench("abc", LAB, incumbents=[(902, 910)])
    bench.request("ab", 12, band="ism")
    bench.reserve("20M", carrier="nr-78", name="cell")

    lines = frame(bench.status())

    assert len(lines) <= 24 and max(map(len, lines)) <= 80
    text = "\n".join(lines)
    for part in ("cbrs: 3400-3500 MHz", "ism: 902-928 MHz", "tuned to 910", "a-b", "cell", "#A"):
        assert part in text, text
