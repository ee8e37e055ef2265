import pytest
from typer.testing import CliRunner

from guardband import BadInput
from guardband.cli.keys import keys
from guardband_protocol.keys import KeyFolder


def run(folder, *arguments):
    line = [*map(str, arguments), "--keys", str(folder)]
    assert CliRunner().invoke(keys, line, catch_exceptions=False).exit_code == 0


def roles(folder):
    return {each.name: each.access for each in KeyFolder(folder).enrolled().values()}


@pytest.mark.parametrize(
    ("made", "enrolled", "role"),
    [
        ([], [], "admin"),
        (["--role", "viewer"], [], "viewer"),
        (["--role", "admin"], ["--role", "user"], "user"),
        (["--role", "viewer"], ["--role", "admin"], "admin"),
    ],
)
def test_whoever_enrols_a_key_has_the_last_word_on_its_role(tmp_path, made, enrolled, role):
    run(tmp_path, "new", "operator", "guest", *made)
    run(tmp_path / "hub", "enrol", "operator", tmp_path / "operators/guest.key", *enrolled)
    assert roles(tmp_path / "hub") == {"guest": role}


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("new operator other --role root", "no role 'root'"),
        ("new node a --role user", "Only an operator's key"),
        ("role guest amdin", "no role 'amdin'"),
        ("role other admin", "No key of operator other"),
    ],
)
def test_a_bad_role_changes_nothing(tmp_path, line, words):
    run(tmp_path, "new", "operator", "guest", "--role", "viewer")
    with pytest.raises(BadInput, match=words):
        run(tmp_path, *line.split())
    assert roles(tmp_path) == {"guest": "viewer"}
    assert len(list(tmp_path.rglob("*.key*"))) == 2
