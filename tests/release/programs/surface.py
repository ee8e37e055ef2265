"""Prints the public surface of whichever guardband it imports: each name, and facts about it.

`tests/release/compatibility.py` says how each fact may change.
"""

import ast
import dataclasses
import inspect
import json
import re
from contextlib import suppress
from enum import Enum
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from typing import get_args, get_type_hints

import typer
from pydantic import BaseModel
from pydantic_core import to_jsonable_python

import guardband
from guardband.cli.app import app
from guardband.conformance.suite import _checks_for
from guardband.radios import IqRadio, MaskRadio
from guardband.sim.scenario import Scenario
from guardband_agent.config import AgentConfig
from guardband_controller.assign.algorithms import BUILT_IN
from guardband_controller.config import ControllerConfig
from guardband_protocol.codec import Message

MODULES = ["guardband", "guardband.modem", "guardband.radios"]
LIMITS = ["minimum", "exclusiveMinimum", "minLength", "minItems"]
LIMITS += ["maximum", "exclusiveMaximum", "maxLength", "maxItems", "maxProperties"]

surface = {}


def note(name, **facts):
    surface.setdefault(name, {}).update(facts)


def plain(value):
    return to_jsonable_python(value, fallback=lambda each: type(each).__name__)


def is_ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("guardband")


def fields_of(kind):
    if issubclass(kind, BaseModel):
        return {name: field.annotation for name, field in kind.model_fields.items()}
    hints = get_type_hints(kind) if dataclasses.is_dataclass(kind) else {}
    return {name: hint for name, hint in hints.items() if not name.startswith("_")}


def describe_call(name, function):
    parameters = inspect.signature(function).parameters.values()
    named = [
        each for each in parameters if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
    ]
    named = [each for each in named if each.name != "self"]
    note(name, requires=[each.name for each in named if each.default is each.empty])
    if getattr(function, "__isabstractmethod__", False):
        note(name, plugins_take=[each.name for each in named])
    for position, each in enumerate(named):
        argument = f"{name}({each.name})"
        note(argument, by_name=each.kind != each.POSITIONAL_ONLY)
        if each.kind != each.KEYWORD_ONLY:
            note(argument, position=position)
        if each.default is not each.empty:
            note(argument, default=plain(each.default))


def describe_result(name, hint):
    """The fields of what a caller is handed, whatever their classes are called."""
    for inner in get_args(hint):
        describe_result(name, inner)
    if is_ours(hint):
        for field, inner in fields_of(hint).items():
            note(f"{name}.{field}")
            describe_result(f"{name}.{field}", inner)


def describe_class(name, kind):
    public_bases = [each for each in kind.__mro__[1:] if not is_ours(each) or each in exported]
    note(name, offers=[each.__name__ for each in public_bases])
    note(f"{name} subclass", requires=sorted(getattr(kind, "__abstractmethods__", ())))
    if issubclass(kind, BaseModel):
        kind.model_rebuild()  # a deferred model has no signature yet
    if not issubclass(kind, Exception):
        describe_call(name, kind)
    describe_result(name, kind)
    members = {member for base in filter(is_ours, kind.__mro__) for member in vars(base)}
    for member in members - fields_of(kind).keys() - {"model_config"}:
        value = inspect.getattr_static(kind, member)
        if member.startswith("_") and member not in ("__enter__", "__exit__"):
            continue
        note(f"{name}.{member}")
        if inspect.isfunction(value):
            describe_function(f"{name}.{member}", value)
        elif isinstance(value, bool | int | float | str | None):
            note(f"{name}.{member}", default=value)


def describe_function(name, function):
    describe_call(name, function)
    with suppress(NameError):  # of a type that is imported only for the type checker
        describe_result(f"{name}()", get_type_hints(function).get("return"))


def choices_in(hint):
    if inspect.isclass(hint) and issubclass(hint, Enum):
        return [each.value for each in hint]
    if isinstance(hint, str):  # in a Literal
        return [hint]
    return [choice for inner in get_args(hint) for choice in choices_in(inner)]


def describe_command(name, command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    hints = get_type_hints(command.callback) if command.params else {}
    required = []
    for each in command.params:
        if getattr(each, "hidden", False):
            continue
        is_argument = each in arguments
        spellings = (
            [f"#{arguments.index(each)}"] if is_argument else each.opts + each.secondary_opts
        )
        required += spellings[:1] * each.required
        for spelling in spellings:
            flag = f"{name} {spelling}"
            note(flag, is_flag=getattr(each, "is_flag", False))
            offers = [*choices_in(hints[each.name]), each.envvar]
            note(flag, offers=[*filter(None, offers), *["repeats"] * each.multiple])
            if not each.required:
                note(flag, default=plain(each.default))
    note(name, requires=required)
    for inner in getattr(command, "commands", ()):
        describe_command(f"{name} {inner}", command.commands[inner])


def describe_model(name, model):
    schema = model.model_json_schema()
    describe_schema(name, schema, schema.get("$defs", {}))


def describe_schema(name, schema, definitions):
    if "default" in schema:
        note(name, default=schema["default"])
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    offers = surface.setdefault(name, {}).setdefault("offers", [])
    for option in schema.get("anyOf", schema.get("oneOf", ())):
        describe_schema(name, option, definitions)
    if "type" in schema:
        offers += [schema["type"], *["integer"] * (schema["type"] == "number")]
        choices = [schema["const"]] if "const" in schema else schema.get("enum")
        limits = {key: schema[key] for key in [*LIMITS, "pattern"] if key in schema}
        note(name, **{f"limits of {schema['type']}": limits | {"choices": choices}})
    if "properties" in schema:
        note(name, requires=schema.get("required", []))
    for key, inner in schema.get("properties", {}).items():
        describe_schema(f"{name}.{key}", inner, definitions)
    for inner in (schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            describe_schema(f"{name}[]", inner, definitions)
    for position, inner in enumerate(schema.get("prefixItems", ())):
        describe_schema(f"{name}[{position}]", inner, definitions)


def describe_blocks(folder):
    """From their text, as only GNU Radio's Python can import them."""
    for block in ast.parse((folder / "guardband_blocks.py").read_text()).body:
        if isinstance(block, ast.ClassDef) and not block.name.startswith("_"):
            (start,) = [each for each in block.body if getattr(each, "name", "") == "__init__"]
            for argument in ast.walk(start.args):
                if isinstance(argument, ast.arg):
                    argument.annotation = None
            describe_call(f"block {block.name}", eval(f"lambda {ast.unparse(start.args)}: None"))
    for path in folder.glob("*.block.yml"):
        text = path.read_text()
        name = "companion " + re.search(r"^id: (\w+)", text, re.M)[1]
        for key, body in re.findall(r"^-   id: (\w+)\n((?: .*\n)*)", text, re.M):
            note(f"{name}.{key}", default=re.findall(r"default: (.*)", body))


def exports_of(module):
    return {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}


names = {name: each for m in MODULES for name, each in exports_of(import_module(m)).items()}
exported = [each for each in names.values() if is_ours(each)]
for name, value in names.items():
    note(name)
    if is_ours(value):
        describe_class(name, value)
    elif inspect.isfunction(value):
        describe_function(name, value)

describe_command("$ guardband", typer.main.get_command(app))
note("algorithms", offers=list(BUILT_IN))
for kind in (IqRadio, MaskRadio):
    note(f"conformance checks of {kind.__name__}", offers=list(_checks_for(kind)))
describe_model("controller.toml", ControllerConfig)
describe_model("agent.toml", AgentConfig)
describe_model("scenario.toml", Scenario)
for point in distribution("guardband").entry_points:
    note(f"entry point {point.group} {point.name}")
    if point.group == "guardband.radios":
        describe_model(f"agent.toml.radios.{point.name}", point.load().Options)
for model in get_args(Message):
    describe_model(f"message {model.model_fields['type'].default}", model)
describe_blocks(Path(guardband.__file__).with_name("flowgraph"))
print(json.dumps(surface))
