"""Reads a config as its daemon would, so that a bad one never replaces a good one."""

import sys
from pathlib import Path

from guardband_agent.setup import load_node
from guardband_controller.config import ControllerConfig
from guardband_protocol.errors import GuardbandError
from guardband_protocol.settings import load_settings

daemon, path = sys.argv[1], Path(sys.argv[2])
try:
    if daemon == "controller":
        load_settings(path, ControllerConfig)
    else:
        load_node(path)
except GuardbandError as error:
    sys.exit(str(error))
