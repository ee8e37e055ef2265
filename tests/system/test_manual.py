"""The manual's examples run, its links lead somewhere, and its reference misses nothing."""

import doctest
import re
import shlex
import tomllib
from typing import get_args

import pytest

from guardband import BandPlan, Client
from guardband.sim import scenario
from guardband_agent import config
from guardband_controller.config import BandConfig, ControllerConfig, EtcdConfig, Limits
from guardband_protocol import calibration, node_messages, operator_messages, sharing
from guardband_protocol.codec import Message
from tests.support.commands import guardband
from tests.support.environments import PROJECT
from tests.support.rack import until

PAGES = [PROJECT / "README.md", PROJECT / "examples/README.md", *sorted(PROJECT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.M | re.S)


def run_python(text, names):
    example = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
    assert not doctest.DocTestRunner().run(example, clear_globs=False).failed
    names |= example.globs


def run_commands(text, daemons):
    """Commands must succeed, and print what the page shows, if it shows anything."""
    for line, shown in re.findall(r"^\$ guardband (.*)\n((?:(?!\$ ).*\n)*)", text, re.M):
        if line.endswith(" &"):
            daemons.start(line, *shlex.split(line)[:-1])
            continue
        for agent in [each for each in daemons.started if each.label.startswith("agent")]:
            until(lambda agent=agent: "joined the testbed" in agent.log)
        done = guardband(*shlex.split(line))
        assert done.returncode == 0, done.stderr
        assert done.stdout == shown or not shown


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/getting-started.md", marks=pytest.mark.slow)]
)
def test_the_first_pages_work_as_written(page, network, daemons, tmp_path, monkeypatch):
    """In a network of its own, as they use the default ports."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(PROJECT / page):
        if language == "console":
            run_commands(text, daemons)
        elif language == "pycon":
            run_python(text, names)

    assert len(daemons.started) == 4
    assert "guardband" in names


@pytest.mark.slow
def test_the_lab_with_two_bands_works_as_written(network, daemons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for language, text in blocks(PROJECT / "docs/bands.md"):
        if language == "toml":
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "console":
            run_commands(text, daemons)

    arfcn = int(until(lambda: (tmp_path / "arfcn").exists() and (tmp_path / "arfcn").read_text()))
    with Client() as lab:
        until(lambda: all(link.packets_received > 100 for link in lab.status().links))
        status = lab.status()
    (lte, cell), links = status.reservations, status.links
    assert [each.state for each in (lte, cell, *links)] == ["active"] * 4
    assert [each.warning for each in (lte, cell, *links)] == [None] * 4
    assert arfcn % 2 == 0 and cell.center_hz == 3e9 + 15e3 * (arfcn - 600_000)
    assert 3420e6 < cell.low_hz == cell.high_hz - 20e6 <= 3480e6
    assert lte.center_hz % 100e3 == 0 and lte.uplink_center_hz == lte.center_hz - 45e6
    assert all(910e6 < link.low_hz < link.high_hz < 928e6 for link in links)


def test_the_page_on_programs_works_as_written(network, daemons, tmp_path, monkeypatch):
    """tests/gnuradio runs its flowgraphs."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(PROJECT / "docs/programs.md"):
        if language == "toml":
            scenario.Scenario(**tomllib.loads(text))
        elif language == "console":
            run_commands(text, daemons)
        elif language == "pycon":
            daemons.started[0].address()
            run_python(text, names)

    assert "heard" in names


@pytest.mark.slow
def test_the_page_on_experiments_works_as_written(network, daemons, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, names = PROJECT / "docs/experiments.md", {}
    for language, text in blocks(page):
        if language in ("toml", "python"):
            (tmp_path / text.split()[1]).write_text(text)
        elif language == "console":
            run_commands(text, daemons)
        elif language == "pycon":
            run_python(text, names)

    assert (tmp_path / "results/comparison.png").stat().st_size > 10_000
    result, named = names["result"], re.findall(r"`(\w+)`", page.read_text())
    assert {*result.summary, *result.events[0], *result.series[0], *result.links[0]} <= {*named}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


REFERENCE = {
    "config": [
        ControllerConfig,
        BandPlan,
        BandConfig,
        Limits,
        EtcdConfig,
        config.AgentConfig,
        config.SensingConfig,
        config.TrafficConfig,
    ],
    "scenarios": [
        scenario.Scenario,
        scenario.NodeSpec,
        scenario.ProgramSpec,
        scenario.PathSpec,
        scenario.Echo,
        scenario.PathChange,
        scenario.IncumbentSpec,
        scenario.ArrivalSpec,
        scenario.Action,
        scenario.RequestSpec,
    ],
    "python": [
        operator_messages.Link,
        *(operator_messages.LinkBudget, operator_messages.Interferer),
        *(operator_messages.Defragmentation, operator_messages.Move),
        operator_messages.Status,
        operator_messages.Node,
        operator_messages.Band,
        operator_messages.Totals,
        operator_messages.Decision,
        *(sharing.Reservation, sharing.Schedule, sharing.Entry, sharing.Stopped, sharing.Incumbent),
    ],
    "protocol": [
        *get_args(Message),
        node_messages.Grant,
        node_messages.RadioState,
        node_messages.Report,
        node_messages.ScanPart,
        node_messages.Counters,
        *(calibration.Guidance, calibration.Beacon, calibration.Hearing, calibration.Leakage),
    ],
}


@pytest.mark.parametrize("page", REFERENCE)
def test_the_reference_names_every_field(page):
    named = re.findall(r"`\[*(\w+)", (PROJECT / "docs" / f"{page}.md").read_text())

    assert not {field for model in REFERENCE[page] for field in model.model_fields} - set(named)
