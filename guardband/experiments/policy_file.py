"""An algorithm by its name, or as FILE.py:FUNCTION."""

import re
import sys
import traceback
from functools import partial
from pathlib import Path
from types import ModuleType

from guardband.experiments.simulation import name_of
from guardband_controller.assign.plugins import Plugin, describe_error
from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.textfile import shown

_IN_A_FILE = re.compile(r"(?P<file>.*\.py)(:(?P<function>.*))?", re.IGNORECASE | re.DOTALL)


def label_of(text: str) -> str:
    return (match["function"] or text) if (match := _IN_A_FILE.fullmatch(text)) else text


def algorithm_of(text: str) -> str | Plugin:
    """Imports the file, if it names one. So call it in a process that serves no other."""
    if not (match := _IN_A_FILE.fullmatch(text)):
        return name_of(text)
    if not (name := match["function"]):
        like = quoted(f"{match['file']}:my_policy")
        raise BadInput(f"Name the function in that file too, like {like}.")
    if not (path := Path(match["file"])).is_file():
        raise BadInput(f"There is no file {shown(path)}; check its name.")
    if not callable(function := getattr(_import(path), name, None)):
        raise BadInput(f"{shown(path)} has no function {quoted(name)}; check its name.")
    named = partial(function)  # a lambda or an object has no name for the errors
    vars(named)["__name__"] = name
    return named


def _import(path: Path) -> ModuleType:
    """Under its own name, by which pickle finds its classes, unless it is a random.py or such."""
    name = f"_{path.stem}_file" if path.stem in sys.modules else path.stem
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(path.absolute())
    sys.path.insert(0, str(path.parent.absolute()))  # as for a script
    try:
        # From its source: a cached copy misses an edit that keeps the size and the second.
        exec(compile(path.read_bytes(), module.__file__, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        lines = [each.lineno for each in frames if each.filename == module.__file__]
        where = f" in line {lines[-1]}" if lines else ""
        fault = describe_error(error)
        raise BadInput(f"{shown(path)} failed to load{where} with {fault}; fix it.") from error
    return module
