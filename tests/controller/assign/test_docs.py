"""The examples in the docstrings and in docs/algorithms.md give what they show."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from guardband_controller.assign import batch, single
from tests.support.commands import guardband

PAGE = (Path(__file__).parents[3] / "docs" / "algorithms.md").read_text(encoding="utf-8")


def blocks(language):
    found = re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)
    assert found
    return found


@pytest.mark.parametrize("module", [single, batch])
def test_docstrings(module):
    assert doctest.testmod(module) == (0, 1)


def test_python_sessions():
    session = doctest.DocTestParser().get_doctest("\n".join(blocks("pycon")), {}, "page", None, 0)
    assert doctest.DocTestRunner().run(session).failed == 0


def test_commands():
    for block in blocks("console"):
        command, output = block.split("\n", 1)
        assert guardband(*shlex.split(command.removeprefix("$ guardband"))).stdout == output
