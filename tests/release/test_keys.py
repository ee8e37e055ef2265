"""Key files, with their roles, mean the same to either version."""

import json

import pytest

from tests.release.compatibility import holds
from tests.release.versions import TODAY

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("written_today", [False, True], ids=["by the release", "today"])
def test_key_files_keep_their_roles(later_release, tmp_path, written_today):
    writer, reader = (TODAY, later_release) if written_today else (later_release, TODAY)
    hub, laptop = tmp_path / "hub", tmp_path / "laptop"
    for folder, *words in [
        (hub, "new", "node", "a"),
        (hub, "new", "operator", "boss"),
        (hub, "new", "operator", "student", "--role", "user"),
        (hub, "new", "operator", "demoted"),
        (hub, "role", "demoted", "viewer"),
        (hub, "new", "operator", "gone"),
        (hub, "revoke", "operator", "gone"),
        (laptop, "new", "operator", "guest"),
        (hub, "enrol", "operator", laptop / "operators/guest.key", "--role", "viewer"),
    ]:
        done = writer.guardband("keys", *words, "--keys", folder)
        assert done.returncode == 0, done.stderr

    read, written = (
        json.loads(version.guardband("keys", "list", "--keys", hub, "--json").stdout)
        for version in (reader, writer)
    )
    assert {each["name"]: each["access"] for each in read} == {
        "a": None,
        "boss": "admin",
        "student": "user",
        "demoted": "viewer",
        "guest": "viewer",
    }
    assert holds(written, read) if written_today else holds(read, written)
