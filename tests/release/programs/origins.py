"""Prints where the packages and their entry points come from."""

import json
from importlib.metadata import entry_points
from importlib.util import find_spec

PACKAGES = ["guardband", "guardband_agent", "guardband_controller", "guardband_protocol"]

radios = [each for each in entry_points(group="guardband.radios") if each.dist.name == "guardband"]
assert radios
origins = [find_spec(name).origin for name in PACKAGES]
print(json.dumps(origins + [str(each.dist.locate_file("")) for each in radios]))
