import json

import pytest
from typer.testing import CliRunner

from guardband.cli.app import app
from guardband.cli.band import draw
from tests.support import captures as made
from tests.support.algorithm_plugins import environment_with_plugins
from tests.support.brute_force import map_with_blocks
from tests.support.commands import guardband, guardband_json

MAP = "..#.......#...."


def run(*flags):
    """In this process, which is much quicker."""
    done = CliRunner().invoke(app, ["assign", *map(str, flags)], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.stdout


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


def test_a_legend_may_rename_the_states_that_are_drawn():
    legend = {".": "not busy", "?": "not covered"}
    assert draw("..#", legend).plain.endswith("\n# busy   . not busy")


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
    batch = json.loads(run("--map", MAP, *flags.split(), "--json"))
    assert [link["channels"] for link in batch["assignments"]] == [[4, 5, 6, 7], [0, 12, 13, 14]]
    assert (batch["new_guards"], batch["optimal"]) == ([8], True)


@pytest.mark.parametrize(
    ("flags", "channels"),
    [
        ("--channels 3 --algorithm fewest-blocks", [4, 5, 6]),
        ("--channels 3 --guard 2", [5, 6, 7]),
        ("--channels 2 --no-reuse", [13, 14]),
        ("--channels 4 --max-fragments 1", [4, 5, 6, 7]),
    ],
)
def test_options_reach_the_algorithm(flags, channels):
    assert json.loads(run("--map", MAP, *flags.split(), "--json"))["channels"] == channels


def test_epsilon_reaches_approx():
    flags = "--map", map_with_blocks([50, 51, 52]), "--channels", 103, "--algorithm", "approx"
    assert "New guards: 0" in run(*flags, "--epsilon", 0.01)
    assert "New guards: 1" in run(*flags, "--epsilon", 0.5)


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


def test_a_choice_close_to_the_threshold_gets_a_warning(tmp_path):
    (tmp_path / "scan.csv").write_text(made.rtl_power())
    flags = "--capture", tmp_path / "scan.csv", "--channel-width", "1M", "--channels", 1
    assert guardband("assign", *flags).stderr == ""
    assert "0.5 dB below the threshold" in guardband("assign", *flags, "--threshold", -59.7).stderr


def test_a_capture_also_gives_frequencies(tmp_path):
    (tmp_path / "scan.csv").write_text(made.rtl_power())
    flags = "--capture", tmp_path / "scan.csv", "--channel-width", "1M", "--channels", 4
    assert "\n   400 MHz to 401 MHz, 411 MHz to 414 MHz\n" in run(*flags)
    link = json.loads(run(*flags, "--json"))
    assert (link["map"], link["channels"]) == (made.MAP, [0, 11, 12, 13])
    assert (link["band_hz"], link["channel_width_hz"]) == ([400e6, 420e6], 1e6)


def test_the_example_plugin_and_one_that_prints(tmp_path_factory):
    environment = environment_with_plugins(tmp_path_factory)
    for name, band_map, channels in (("first-fit", MAP, [0, 4, 5]), ("fragile", "....", [1, 2, 3])):
        flags = "--map", band_map, "--channels", 3, "--algorithm", name
        assert guardband_json("assign", *flags, env=environment)["channels"] == channels


@pytest.mark.parametrize(
    ("flags", "exit_code", "message"),
    [
        ("missing", 1, "'missing' failed to load with ModuleNotFoundError"),
        ("wrong", 1, "'wrong' chose channel 1"),
        ("other", 2, "fewest-blocks, quietest, first-fit, fragile, missing, moody, wrong"),
        ("first-fit --max-fragments 1", 3, "'first-fit' found no room for 4 channels, though 9"),
    ],
)
def test_a_plugin_that_cannot_help_is_named(flags, exit_code, message, tmp_path_factory):
    command = "assign", "--map", MAP, "--channels", 4, "--algorithm", *flags.split()
    done = guardband(*command, env=environment_with_plugins(tmp_path_factory))
    assert (done.returncode, len(done.stderr.splitlines())) == (exit_code, 1)
    assert message in done.stderr
