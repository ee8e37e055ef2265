"""The manual's examples run, its links lead somewhere, and its reference misses nothing."""

import doctest
import re
import shlex
from typing import get_args

import pytest

from guardband import BandPlan
from guardband.sim import scenario
from guardband_agent import config
from guardband_controller.config import ControllerConfig, EtcdConfig, Limits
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
        Limits,
        EtcdConfig,
        config.AgentConfig,
        config.SensingConfig,
        config.TrafficConfig,
    ],
    "scenarios": [
        scenario.Scenario,
        scenario.NodeSpec,
        scenario.PathSpec,
        scenario.Echo,
        scenario.PathChange,
        scenario.IncumbentSpec,
        scenario.Action,
        scenario.RequestSpec,
    ],
    "python": [
        operator_messages.Link,
        *(operator_messages.LinkBudget, operator_messages.Interferer),
        *(operator_messages.Defragmentation, operator_messages.Move),
        operator_messages.Status,
        operator_messages.Node,
        operator_messages.Totals,
        operator_messages.Decision,
        *(sharing.Reservation, sharing.Schedule, sharing.Entry, sharing.Stopped, sharing.Incumbent),
    ],
    "protocol": [
        *get_args(Message),
        node_messages.Grant,
        node_messages.RadioState,
        node_messages.Report,
        node_messages.Counters,
        *(calibration.Guidance, calibration.Beacon, calibration.Hearing, calibration.Leakage),
    ],
}


@pytest.mark.parametrize("page", REFERENCE)
def test_the_reference_names_every_field(page):
    named = re.findall(r"`\[*(\w+)", (PROJECT / "docs" / f"{page}.md").read_text())

    assert not {field for model in REFERENCE[page] for field in model.model_fields} - set(named)
