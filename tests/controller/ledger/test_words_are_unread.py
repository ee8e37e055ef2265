"""No code reads a sentence or counts decisions, so that rewording one changes nothing else."""

import ast
import re

import pytest

from tests.controller.ledger.sources import (
    enclosing,
    in_controller,
    in_snippet,
    modules,
    name_of,
    offences,
)

# What the controller calls a `Cause`, or a function that gives one.
CAUSE = re.compile(r"(\w*_)?(cause|why|warning|problem|hindrance|intrusion)|why_\w+|Reason")
READERS = {
    *("startswith", "endswith", "removeprefix", "removesuffix", "find", "rfind", "index", "rindex"),
    *("split", "rsplit", "splitlines", "partition", "rpartition", "count", "__contains__"),
}
PATTERN_READERS = {"match", "fullmatch", "search", "findall", "finditer", "split", "sub", "subn"}


def touches_decisions(node):
    return isinstance(node, ast.Attribute) and node.attr == "decisions"


def reads_decisions(node):
    return touches_decisions(node) and name_of(node.parent) != "append"


def makes_sentence(node):
    return isinstance(node, ast.Attribute) and node.attr == "sentence"


def is_cause(node):
    match node:
        case ast.Call(func=inner) | ast.Attribute(ast.Name("Reason") as inner):
            return is_cause(inner)
        case ast.BoolOp(values=values):
            return any(map(is_cause, values))
    return bool(CAUSE.fullmatch(name_of(node) or ""))


def values_of(variable):
    """All that is assigned to it in its function."""
    for node in ast.walk(enclosing(variable, (ast.FunctionDef, ast.Module))):
        match node:
            case (
                ast.Assign([target], value)
                | ast.AnnAssign(target, _, value)
                | ast.NamedExpr(target, value)
            ):
                if isinstance(target, ast.Name) and target.id == variable.id:
                    yield value


def is_words(node, followed=()):
    """A reason, a cause as text, or what is made of one."""
    match node:
        case ast.Attribute(attr="reason"):
            return True
        case ast.Attribute(value=inner, attr="value") if is_cause(inner):
            return True
        case ast.Call(ast.Name("str" | "repr" | "format"), [inner, *_]) | ast.FormattedValue(inner):
            return is_cause(inner) or is_words(inner, followed)
        case ast.Name(id=name) if name not in followed:
            return any(is_words(value, (*followed, name)) for value in values_of(node))
        case ast.Call(ast.Attribute(inner)) | ast.Subscript(inner) | ast.NamedExpr(value=inner):
            parts = [inner]
        case ast.JoinedStr(parts) | ast.BoolOp(values=parts):
            pass
        case ast.BinOp(left=one, right=other) | ast.IfExp(body=one, orelse=other):
            parts = [one, other]
        case _:
            return False
    return any(is_words(part, followed) for part in parts)


def has_text(node):
    return any(
        isinstance(each, ast.Constant) and isinstance(each.value, str) for each in ast.walk(node)
    )


def reads_words(node):
    """Most causes are strings as they are, so they can be read without `str` too."""
    match node:
        case ast.Compare(_, [ast.Is() | ast.IsNot()], [ast.Constant(None)]):
            return False
        case ast.Compare(left, _, others):
            sides = [left, *others]
            return any(map(is_words, sides)) or (any(map(is_cause, sides)) and has_text(node))
        case ast.Match(subject):
            return is_words(subject)
        case ast.Call(function, arguments, keywords):
            name = name_of(function)
            read = [*arguments, *(each.value for each in keywords)] * (name in PATTERN_READERS)
            if isinstance(function, ast.Attribute) and name in READERS:
                read.append(function.value)
            return any(is_words(each) or is_cause(each) for each in read)
    return False


def test_only_the_effects_read_the_decisions():
    assert in_controller(touches_decisions, but=["effects.py", "testbed.py"]) == []
    assert offences(reads_decisions, {"testbed.py": modules()["testbed.py"]}) == []


def test_only_the_effects_put_a_decision_into_words():
    assert in_controller(makes_sentence, but=["effects.py"]) == []


def test_no_code_reads_a_reason_or_the_words_of_a_cause():
    assert in_controller(reads_words) == []


@pytest.mark.parametrize(
    ("check", "source"),
    [
        (touches_decisions, "testbed.effects.decisions.append(decision)"),
        (reads_decisions, "before = len(self.effects.decisions)"),
        (reads_decisions, "if effects.decisions: review()"),
        (reads_decisions, "self.effects.decisions.pop()"),
        (makes_sentence, "decision.sentence()"),
        (makes_sentence, "map(Decision.sentence, made)"),
        (reads_words, "note.reason == 'on request'"),
        (reads_words, "before != order.reason"),
        (reads_words, "'incumbent' in note.reason.lower()"),
        (reads_words, "'incumbent' not in (note.reason or '')"),
        (reads_words, "note.reason.startswith('its')"),
        (reads_words, "str(cause).split()"),
        (reads_words, "str(hold.cause)[:3] == 'its'"),
        (reads_words, "f'{link.hindrance()}'.endswith('offline')"),
        (reads_words, "re.search('node (.*)', str(cause))"),
        (reads_words, "PATTERN.match(string=note.reason)"),
        (reads_words, "def f(cause):\n text = str(cause)\n return 'busy' in text"),
        (reads_words, "match note.reason:\n case 'on request': pass"),
        (reads_words, "cause == 'on request'"),
        (reads_words, "data.cause.startswith('its')"),
        (reads_words, "Reason.HELLO.value in line"),
    ],
)
def test_an_offender_is_found(check, source):
    assert in_snippet(check, source)


@pytest.mark.parametrize(
    "source",
    [
        "cause is Reason.ON_REQUEST",
        "isinstance(data.cause, Preempted)",
        "order.reason is None",
        "Working(reason=f'it waits, as {cause}')",
        "str(path).startswith('/')",
    ],
)
def test_telling_causes_apart_and_passing_words_on_is_no_offence(source):
    assert not in_snippet(reads_words, source)
