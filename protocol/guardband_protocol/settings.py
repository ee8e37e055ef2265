"""Config and scenario files: TOML in, a checked model or one helpful sentence out."""

import difflib
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from guardband_protocol.errors import BadInput, quoted
from guardband_protocol.textfile import read_text, shown

MAX_SETTINGS_BYTES = 1 << 20

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

# Stand-ins, in a table's place, for any position in a list and any name in a dict.
_ANY_INDEX, _ANY_NAME = -1, "NAME"
_PLAIN_KEY = re.compile(r"[\w-]{1,60}", re.ASCII)
_SYNTAX_ERROR = re.compile(r"(?P<cause>.*) \(at (?:line (?P<line>\d+).*|end of document)\)", re.S)
# Web pages and word processors have spaces that TOML does not know. Strings keep theirs.
_STRING_OR_ODD_SPACE = re.compile(
    r"""("{3}(?:[^\\]|\\.)*?(?:"{3,5}|\Z)|'{3}.*?(?:'{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?|'[^'\n]*'?|#[^\n]*)"""
    r"|([\xa0\u2000-\u200a\u202f\u205f\u3000])|[\u200b-\u200f\u2060\ufeff]",
    re.DOTALL,
)
_EXPECTED_SHAPES = {
    "model_type": "a table",
    "model_attributes_type": "a table",
    "dict_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list",
    "set_type": "a list",
    "frozen_set_type": "a list",
}


def _no_bare_number(value: object) -> object:
    if isinstance(value, int):  # which elsewhere says how many
        raise ValueError(f'name the channels, like [{value}] or "3-5,9"')
    return value


ChannelSetting = Annotated[str | tuple[int, ...], BeforeValidator(_no_bare_number)]


class Settings(BaseModel):
    """A table of a config or scenario file."""

    model_config = ConfigDict(frozen=True, extra="forbid")


def load_settings(path: Path, model: type[Model]) -> Model:
    return settings_of(_read_toml(path), model, shown(path))


def settings_of(document: Mapping[str, Any], model: type[Model], origin: str) -> Model:
    """`origin` opens the sentence of an error."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        problem = _main_problem(error)
        place = _place_in(document, problem)
        if problem["type"] == "extra_forbidden":
            sentence = f"{_name(place)} is not a setting; {_suggestion(place, model)}"
        elif problem["type"] == "tuple_type" and isinstance(problem["input"], dict):
            heading = _heading((*place, _ANY_INDEX))
            sentence = f"{_name(place)} should be a list; start each table with {heading}."
        else:
            sentence = _sentence(problem, place)
        raise BadInput(f"{origin}: {sentence}") from None


def explain(error: ValidationError) -> str:
    """What is most wrong, in one sentence that is safe to print."""
    problem = _main_problem(error)
    # Pydantic names the members of a union in the place, as in "list[int]".
    place = tuple(step for step in problem["loc"] if not str(step).endswith("]"))
    return _sentence(problem, place or problem["loc"])


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_SETTINGS_BYTES)
    if not text.isascii():
        text = _STRING_OR_ODD_SPACE.sub(lambda match: match[1] or " " * bool(match[2]), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        lines = text.rstrip("\n").split("\n")
        match = _SYNTAX_ERROR.fullmatch(str(error))
        number = min(int(match["line"]), len(lines)) if match and match["line"] else len(lines)
        cause, line = _safe(match["cause"] if match else str(error)), lines[number - 1].strip()
        unquoted = re.match(r"[^=]+=\s*[^\s\"'\[{]", line) and "overwrite" not in cause
        remedy = 'put text in straight quotes, like "8M"' if unquoted else "mend that line"
        raise BadInput(
            f"{shown(path)}, line {number}: {quoted(line)} is not valid TOML "
            f"({cause[:1].lower()}{cause[1:]}); {remedy}."
        ) from None
    except (RecursionError, ValueError):
        raise BadInput(
            f"{shown(path)} holds a value that is too long or too deeply nested; shorten it."
        ) from None


def _main_problem(error: ValidationError) -> ErrorDetails:
    """A misspelt key also makes the right one missing, so it goes first."""
    problems = error.errors(include_url=False)
    return next((each for each in problems if each["type"] == "extra_forbidden"), problems[0])


def _place_in(document: object, problem: ErrorDetails) -> Place:
    """The keys that lead to a problem, without the names that pydantic gives to union members."""
    place: list[str | int] = []
    for step in problem["loc"]:
        if isinstance(document, list):
            document = dict(enumerate(document))
        if isinstance(document, dict) and step in document:
            document = document[step]
            place.append(step)
    return (*place, problem["loc"][-1]) if problem["type"] == "missing" else tuple(place)


def _sentence(problem: ErrorDetails, place: Place) -> str:
    kind, name = problem["type"], _name(place) or "The value"
    message = _safe(problem["msg"]).rstrip(".")
    if kind == "missing":
        return f"{name} is missing; add it."
    if kind == "extra_forbidden":
        return f"{name} is not a known key; remove it."
    if kind in _EXPECTED_SHAPES:
        return f"{name} should be {_EXPECTED_SHAPES[kind]}, not {_value(problem['input'])}."
    if demand := re.fullmatch(r"\w+ (should .*?)(?:, unable to .*|, got .*)?", message):
        wanted = demand[1].replace(" after validation", "")
        given = "" if ", not " in wanted else f", not {_value(problem['input'])}"
        return f"{name} {wanted}{given}."
    message = message.removeprefix("Value error, ").removeprefix("Assertion failed, ")
    return f"{name}: {message}." if place else f"{message[:1].upper()}{message[1:]}."


def _value(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float) or (isinstance(value, int) and value.bit_length() <= 64):
        return str(value)
    if isinstance(value, str):
        return quoted(value)
    kinds = {dict: "a table", list: "a list", int: "so large a number", type(None): "nothing"}
    return kinds.get(type(value), f"a value of type {type(value).__name__}")


def _safe(text: str, limit: int = 300) -> str:
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:limit])


def _name(place: Place) -> str:
    """A place as it is written in code, such as links[0].source."""
    steps = (
        f"[{step}]"
        if isinstance(step, int)
        else f".{step if _PLAIN_KEY.fullmatch(step) else quoted(step)}"
        for step in place[:12]
    )
    return "".join(steps).removeprefix(".")


def _suggestion(place: Place, model: type[BaseModel]) -> str:
    key, tables = str(place[-1]), list(_tables(model, (), ()))
    siblings = [name for table, keys in tables if _matches(table, place[:-1]) for name in keys]
    elsewhere = {name: table for table, keys in reversed(tables) for name in keys}
    if near := _nearest(key, siblings, cutoff=0.85):
        return f"did you mean {near}?"
    if key in elsewhere and key not in siblings:
        return f"move it {_where(elsewhere[key])}."
    if near := _nearest(key, siblings, cutoff=0.6):
        return f"did you mean {near}?"
    if near := _nearest(key, list(elsewhere), cutoff=0.8):
        return f"write {near} {_where(elsewhere[near])}."
    return f"the keys here are {', '.join(dict.fromkeys(siblings))}." if siblings else "remove it."


def _nearest(key: str, names: list[str], cutoff: float) -> str | None:
    key = key[:100].lower().replace("-", "_")
    without_unit = [name for name in names if name.rpartition("_")[0] == key]
    return next(iter(without_unit or difflib.get_close_matches(key, names, 1, cutoff)), None)


def _tables(
    annotation: object, place: Place, parents: tuple[object, ...]
) -> Iterator[tuple[Place, list[str]]]:
    """The place and the keys of every table that a value of this type can hold."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None and isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field for name, field in annotation.model_fields.items()}
        yield place, list(fields)
        if annotation not in parents:
            for name, field in fields.items():
                yield from _tables(field.annotation, (*place, name), (*parents, annotation))
        return
    if origin is Annotated:
        arguments = arguments[:1]
    elif isinstance(origin, type) and issubclass(origin, Mapping):
        place, arguments = (*place, _ANY_NAME), arguments[1:]
    elif isinstance(origin, type) and issubclass(origin, Sequence):
        place = (*place, _ANY_INDEX)
    for argument in arguments:
        yield from _tables(argument, place, parents)


def _matches(table: Place, place: Place) -> bool:
    return len(table) == len(place) and all(
        wanted in (step, _ANY_INDEX, _ANY_NAME) for wanted, step in zip(table, place, strict=True)
    )


def _where(table: Place) -> str:
    return f"under {_heading(table)}" if table else "above the first table"


def _heading(table: Place) -> str:
    name = ".".join(step for step in table if isinstance(step, str))
    return f"[[{name}]]" if table[-1] == _ANY_INDEX else f"[{name}]"
