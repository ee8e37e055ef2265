import pytest

from tests.support.algorithm_plugins import environment_with_plugins
from tests.support.commands import guardband, guardband_json

MAP = "..#.......#...."


def test_it_draws_every_state_without_colour():
    done = guardband("assign", "--map", "..#.......?......", "--channels", 7)
    assert done.stdout.splitlines() == [
        "0         10",
        ".-#-AAAAA-?-AA+..",
        "A data   # busy   ? unknown   - guard   + new guard   . idle",
        "",
        "A: channels 4-8,12-13 (2 fragments), guards 3,9,11,14",
        "New guards: 1 (at 14), proved optimal. Efficiency: 87.5%.",
    ]


def test_json_of_one_link_from_a_map_pasted_with_its_line_end():
    assert guardband_json("assign", "--map", f"{MAP}\r\n", "--channels", 6) == {
        "map": MAP,
        "channels": [0, 4, 5, 6, 7, 8],
        "guards": [1, 3, 9],
        "new_guards": [],
        "fragments": 2,
        "efficiency": 1.0,
    }


def test_json_of_several_links_with_a_limit_for_each():
    flags = "--channels 4 --channels 4 --max-fragments 1 --max-fragments 2"
    batch = guardband_json("assign", "--map", MAP, *flags.split())
    assert [link["channels"] for link in batch["assignments"]] == [[4, 5, 6, 7], [0, 12, 13, 14]]
    assert (batch["new_guards"], batch["optimal"]) == ([8], True)


@pytest.mark.parametrize(
    ("band_map", "flags", "channels"),
    [
        (MAP, "--channels 3 --algorithm fewest-blocks", [4, 5, 6]),
        (MAP, "--channels 3 --guard 2", [5, 6, 7]),
        (MAP, "--channels 2 --no-reuse", [13, 14]),
        (MAP, "--channels 4 --max-fragments 1", [4, 5, 6, 7]),
        (
            "." * 6 + "#" + "." * 7,
            "--channels 6 --algorithm approx --epsilon 1",
            [0, 1, 2, 3, 4, 8],
        ),
    ],
)
def test_options_reach_the_algorithm(band_map, flags, channels):
    assert guardband_json("assign", "--map", band_map, *flags.split())["channels"] == channels


@pytest.mark.parametrize(
    ("flags", "exit_code", "message"),
    [
        (f"--map {MAP} --channels 10", 3, "9 channels are idle"),
        (f"--map {MAP} --channels 0", 2, "from 1 to 15"),
        ("--map ..o.. --channels 1", 2, "'o' at channel 2"),
        (f"--map {'.' * 65_537} --channels 1", 2, "the limit is 65,536"),
        ("--channels 1", 2, "--map MAP, or --capture FILE"),
        (f"--map {MAP} --capture scan.csv --channels 1", 2, "--map MAP, or --capture FILE"),
        (f"--map {MAP} --channels 1 --plot band.png", 2, "need --capture"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_refusal_is_one_line(flags, exit_code, message):
    done = guardband("assign", *flags.split(), "--json")
    assert (done.returncode, done.stdout) == (exit_code, "")
    assert message in done.stderr
    assert len(done.stderr.splitlines()) == 1


def test_a_real_capture_with_a_plot(captures, tmp_path):
    capture, plot = captures / "rtl_power_80-1000M_1M_uhf_tv.csv", tmp_path / "band.png"
    flags = "--band 470M:870M --channel-width 8M --channels 10"
    link = guardband_json("assign", "--capture", capture, *flags.split(), "--plot", plot)
    assert len(link["channels"]) == 10
    assert not {5, 11, 25, *range(34, 44)} & {*link["channels"], *link["guards"]}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_plugins_are_found_by_name_and_checked(tmp_path):
    environment = environment_with_plugins(tmp_path)
    command = "assign", "--map", MAP, "--channels", 4, "--algorithm"
    assert guardband_json(*command, "first-fit", env=environment)["channels"] == [0, 4, 5, 6]
    for name, exit_code, message in (
        ("missing", 1, "'missing' failed to load with ModuleNotFoundError"),
        ("wrong", 1, "'wrong' chose channel 1"),
        ("other", 2, "fewest-blocks, first-fit, missing, wrong"),
    ):
        done = guardband(*command, name, env=environment)
        assert (done.returncode, len(done.stderr.splitlines())) == (exit_code, 1)
        assert message in done.stderr
