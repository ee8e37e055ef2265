"""The controller's source, for checks of who may do what."""

import ast
from functools import cache
from pathlib import Path

import guardband_controller

PACKAGE = Path(guardband_controller.__file__).parent


@cache
def modules():
    """By their path in the package."""
    files = sorted(PACKAGE.rglob("*.py"))
    return {file.relative_to(PACKAGE).as_posix(): parse(file.read_text()) for file in files}


def parse(source):
    """Each node knows its parent, and a name that was imported under another has its own back."""
    tree = ast.parse(source)
    aliases = (node for node in ast.walk(tree) if isinstance(node, ast.alias) and node.asname)
    own_names = {alias.asname: alias.name for alias in aliases}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = own_names.get(node.id, node.id)
        for child in ast.iter_child_nodes(node):
            child.parent = node
    return tree


def offences(is_offence, trees):
    return [
        f"{path}:{node.lineno}: {ast.unparse(node)}"
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if is_offence(node)
    ]


def in_controller(is_offence, *, but=()):
    assert set(but) < modules().keys()
    return offences(is_offence, {path: tree for path, tree in modules().items() if path not in but})


def in_snippet(is_offence, source):
    return offences(is_offence, {"snippet": parse(source)})


def name_of(node):
    """The last part of a name, dotted or not."""
    match node:
        case ast.Name(id=name) | ast.Attribute(attr=name):
            return name
    return None


def enclosing(node, kind):
    while node := getattr(node, "parent", None):
        if isinstance(node, kind):
            return node
    return None
