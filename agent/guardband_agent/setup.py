"""All that an agent is started with, gathered from its flags and its config file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ConfigDict, ValidationError, create_model

from guardband_agent.config import AgentConfig
from guardband_agent.radios.base import Radio, RadioSetup
from guardband_agent.radios.registry import check_radio_name, find_radio
from guardband_protocol.bands import BandGrid
from guardband_protocol.connection import Route
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.fields import check_name
from guardband_protocol.finder import routes_to
from guardband_protocol.keys import Identity, KeyFolder
from guardband_protocol.overrides import beside, override
from guardband_protocol.plan import BandPlan
from guardband_protocol.settings import Settings, explain, load_settings


@dataclass(frozen=True)
class NodeSetup:
    name: str
    config: AgentConfig
    radio: type[Radio]
    radio_options: Settings
    insecure: bool = False
    record: Path | None = None

    def routes(self) -> tuple[Route, ...]:
        """Reads the node's keys, if it has any."""
        keys, identity = self.config.keys, Identity("node", self.name)
        credentials = KeyFolder(keys).credentials(identity) if keys else None
        return routes_to(self.config.controller, credentials, self.insecure)

    def radio_setup(self, plan: BandPlan, bands: tuple[BandGrid, ...] = ()) -> RadioSetup:
        argument = self.config.radio.partition(":")[2]
        return RadioSetup(self.name, argument, plan, self.radio_options, self.config.sensing, bands)


def load_node(
    config_file: Path | None,
    *,
    name: str | None = None,
    controller: str | None = None,
    radio: str | None = None,
    keys: Path | None = None,
    insecure: bool = False,
    sense_only: bool = False,
    record: Path | None = None,
    traffic: Mapping[str, Sequence[str]] | None = None,
) -> NodeSetup:
    """`traffic` holds the PEER=VALUE flags for each key of a traffic table."""
    config = load_settings(config_file, AgentConfig) if config_file else AgentConfig()
    config = override(
        config,
        name=name,
        controller=controller,
        radio=radio,
        keys=keys or beside(config_file, config.keys),
        sense_only=sense_only or None,
        traffic=_merge_traffic(config, traffic or {}),
    )
    if config.name is None:
        raise BadInput("An agent needs a name; give --name, or set name in its config.")
    for table in config.radios:
        check_radio_name(table)
    radio_name = config.radio.partition(":")[0]
    kind = find_radio(radio_name)
    options = _radio_options(kind, radio_name, config_file if radio_name in config.radios else None)
    return NodeSetup(check_name(config.name, "node"), config, kind, options, insecure, record)


def _merge_traffic(config: AgentConfig, flags: Mapping[str, Sequence[str]]) -> dict[str, Any]:
    tables = {peer: dict(table) for peer, table in config.traffic.items()}
    for key, values in flags.items():
        for value in values:
            peer, equals, target = value.partition("=")
            if not equals:
                example = "b=gb0" if key == "tun" else "b=127.0.0.1:7000"
                raise BadInput(f"{quoted(value)} names no peer; write it like {example}.")
            tables.setdefault(peer, {})[key] = target
    return tables


def _radio_options(kind: type[Radio], name: str, config_file: Path | None) -> Settings:
    if config_file is None:
        try:
            return kind.Options()
        except ValidationError as error:
            raise BadInput(f"In the config's table [radios.{name}], {explain(error)}") from None
    # The file is read again with this radio's own model, so that a misspelt key gets its hint.
    lenient = ConfigDict(extra="ignore")
    table: dict[str, Any] = {name: (kind.Options, ...)}
    radios = create_model("Radios", __config__=lenient, **table)
    document = load_settings(
        config_file, create_model("File", __config__=lenient, radios=(radios, ...))
    )
    options: Settings = dict(dict(document)["radios"])[name]
    return options
