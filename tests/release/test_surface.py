"""Names, arguments, flags, config keys and message fields, against those of each release."""

import shutil

import pytest

from guardband.sim.scenario import Scenario
from guardband_agent.config import AgentConfig
from guardband_controller.config import ControllerConfig
from guardband_protocol.settings import load_settings
from tests.release.compatibility import holds, shape, surface_breaks
from tests.release.versions import FIRST, TODAY, Version, installed

CLIENT, BASE = "guardband/client.py", "guardband_agent/radios/base.py"
LINKS, CONFIG = "guardband/cli/links.py", "guardband_controller/config.py"
REPLIES = "guardband_protocol/operator_messages.py"
BLOCKS = "guardband/flowgraph/guardband_blocks.py"
ABSTRACT = "    @abstractmethod\n    def tune(self): ...\n\n"

# Edits to the first release, under the name that each must be blamed on.
BREAKS = {
    "guardband.assign_batch": ("guardband/__init__.py", '    "assign_batch",\n', ""),
    "guardband.Client.unblock": (CLIENT, "def unblock(", "def free("),
    "guardband.Client(timeout_s)": (CLIENT, "float = 20.0", "float = 30.0"),
    "guardband.Client.release": (CLIENT, "Link | str) -> None", "Link | str, why) -> None"),
    "guardband.Client.history(after)": (CLIENT, "*, after: int", "*, since: int"),
    "guardband.Client.request(channels)": (CLIENT, "destination: str,", "@@ width=None,"),
    "guardband.Client.status().totals.moves": (REPLIES, "    moves: int\n", ""),
    "guardband.Infeasible.exit_code": ("guardband_protocol/errors.py", "code = 3", "code = 5"),
    "guardband.BadInput": ("guardband_protocol/errors.py", "Error, ValueError)", "Error)"),
    "guardband.radios.IqRadio subclass": (
        BASE,
        "    @abstractmethod\n    def room",
        f"{ABSTRACT}@@",
    ),
    "guardband.radios.MaskRadio.apply": (BASE, "update: MaskUpdate", "update, now=0"),
    "guardband.radios.Sweep": (BASE, "    valid_s: float\n", "@@    gain_db: float\n"),
    "guardband.radios.Grant": (
        "guardband_protocol/node_messages.py",
        "mcs: str\n",
        "@@    db: int\n",
    ),
    "$ guardband keys new #0": ("guardband/cli/keys.py", '= "operator"', '= "user"'),
    "$ guardband request --mcs": (LINKS, '"--mcs"', '"--scheme"'),
    "$ guardband resize": (LINKS, "def resize(\n    link: LinkName,", "@@ why: str,"),
    "$ guardband controller --state": ("guardband/cli/daemons.py", "guardband.db", "state.db"),
    "$ guardband history": ("guardband/cli/commands.py", 'Entry("history"', '# Entry("history"'),
    "algorithms": ("guardband_controller/assign/algorithms.py", '"greedy": ', '"eager": '),
    "conformance checks of IqRadio": (
        "guardband/conformance/suite.py",
        "+= iq_radio.CHECKS",
        "+= []",
    ),
    "controller.toml.reuse": (CONFIG, "reuse: bool", "share: bool"),
    "controller.toml.lease_s": (CONFIG, "default=3.0", "default=4.0"),
    "controller.toml.hold_off_s": (CONFIG, "le=86_400", "le=60"),
    "scenario.toml.incumbents[]": ("guardband/sim/scenario.py", "float, ...] = 15", "float, ...]"),
    "agent.toml.sensing.margin_db": ("guardband_agent/config.py", "db: float =", "db: int ="),
    "message hello": ("guardband_protocol/node_messages.py", '"hello"\n', "@@    crystal: int\n"),
    "message status.status.links[].state": (REPLIES, '"suspended"]', '"suspended", "booked"]'),
    "message history.decisions[].subject": (REPLIES, "subject: str", "subject: str | None"),
    "block Mapper(buffer_s)": (BLOCKS, "buffer_s: float = 0.1", "buffer_s: float = 0.2"),
    "companion guardband_mapper.peers": (
        "guardband/flowgraph/guardband_mapper.block.yml",
        "id: peers",
        "id: nodes",
    ),
}
ADDITIONS = [
    ("guardband/modem.py", '__all__ = ["Receiver"', 'Other = Receiver\n@@, "Other"'),
    (CLIENT, "Link | str) -> None", "Link | str, why=None) -> None"),
    (CLIENT, "def block(self, channels: Iterable[int] | str", "@@ = ()"),
    (CLIENT, "    def status(", "    def paths(self, node): ...\n\n@@"),
    (BASE, "    valid_s: float\n", "@@    gain_db: float = 0\n"),
    (BASE, "    pauses: bool = False\n", "@@    def tune(self): ...\n"),
    (LINKS, "    channels: ChannelCount = None,\n", "@@    priority: int = 0,\n"),
    (CONFIG, "    reuse: bool = True\n", "@@    sounding: bool = True\n"),
    (CONFIG, "le=86_400", "le=1e6"),
    ("guardband_agent/config.py", "    enabled: bool = True\n", "@@    ghosts: bool = True\n"),
    (REPLIES, "    online: bool\n", "@@    frequency_error_hz: float | None = None\n"),
    (BLOCKS, "buffer_s: float = 0.1,", "@@ gain: float = 1,"),
]


def breaks_after(edits, folder):
    """An edit is a file, text in it, and what replaces that text, for which @@ stands."""
    first = installed(FIRST)
    shutil.copytree(first.path[0], folder / "site")
    for name, old, new in edits:
        path = folder / "site" / name
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new.replace("@@", old), 1))
    before, after = first.run("surface"), Version(first.source, (folder / "site",)).run("surface")
    assert before != after
    return surface_breaks(before, after)


def test_all_that_a_release_offered_is_still_there(release):
    breaks = surface_breaks(release.run("surface"), TODAY.run("surface"))
    assert not breaks, "\n".join(breaks)


def test_the_config_and_scenario_files_of_a_release_load(release):
    scenarios = [*release.source.glob("examples/scenarios/*.toml")]
    assert scenarios
    for path in scenarios:
        assert load_settings(path, Scenario).nodes
    load_settings(release.source / "deploy/config/controller.toml", ControllerConfig)
    load_settings(release.source / "deploy/config/agent.toml", AgentConfig)


@pytest.mark.slow
def test_removals_renames_new_defaults_and_new_requirements_are_breaks(tmp_path):
    blamed = {each.partition(": ")[0] for each in breaks_after(BREAKS.values(), tmp_path)}
    assert BREAKS.keys() - blamed == set()


@pytest.mark.slow
def test_additions_are_no_breaks(tmp_path):
    assert breaks_after(ADDITIONS, tmp_path) == []


@pytest.mark.parametrize(
    ("new", "keeps"),
    [
        ({"links": [{"snr_db": 3, "owner": "me"}], "paths": []}, True),
        ({"links": [{"snr": 3}]}, False),
        ({"links": [{"snr_db": "3"}]}, False),
        ({"links": {"snr_db": 3}}, False),
    ],
)
def test_a_document_may_gain_fields_and_lose_none(new, keeps):
    old = {"links": [{"snr_db": 3.0}]}
    assert holds(new, old) == (shape(new) >= shape(old)) == keeps
