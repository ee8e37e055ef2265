"""A key's role, from files as people save and edit them. None may read as a higher one."""

import pytest
import zmq.auth

from guardband import BadInput
from guardband_protocol.keys import PUBLIC, SECRET, Identity, KeyFolder, read_access, read_key

VIEWER = Identity("operator", "guest", "viewer")
KEY = 'curve\n    public-key = "rq:rM>}U?@Lns47E1%kR.o@n%FcmmsL/@{H8]yf7"'


@pytest.mark.parametrize(
    "saved",
    [
        f'metadata\r\n    role = "viewer"\r\n{KEY}'.encode("utf-8-sig"),
        f'role = "viewer"\n{KEY}'.encode("utf-16"),
        f"{KEY}\n".encode() + "role = viewer\r\n".encode("utf-16"),
        f"{KEY}role=viewer".encode(),
        f"Role: Viewer\n{KEY}".encode(),
        f"\u00a0\u00a0role\u00a0= \u201cviewer\u201d  # was admin\n{KEY}".encode(),
        f"\u00a0role = \u201cviewer\u201d\n{KEY}".encode("cp1252"),
        f'# role = "admin"\n"role" = \'viewer\'\n{KEY}'.encode(),
    ],
)
def test_a_role_reads_the_same_however_it_was_saved(tmp_path, saved):
    (path := tmp_path / "guest.key").write_bytes(saved)
    assert (read_access(path), len(read_key(path))) == ("viewer", 40)


@pytest.mark.parametrize(
    "line",
    [
        *("role =", 'role = "veiwer"', 'role = "viewer"\nrole = "admin"', "role = admin, viewer"),
        *('roles = "viewer"', 'access = "viewer"', 'metadata role = "viewer"', "viewer"),
        pytest.param(f"{KEY}{' ' * 20_000}\nrole = viewer", id="far down"),
    ],
)
def test_a_role_that_is_not_understood_shuts_its_key_out(tmp_path, line):
    (tmp_path / "operators").mkdir()
    (path := tmp_path / "operators/guest.key").write_text(f"{line}\n{KEY}\n")
    with pytest.raises(BadInput, match=r"guest\.key"):
        read_access(path)
    assert KeyFolder(tmp_path).enrolled() == {}


def test_a_certificate_without_a_role_is_an_admins(tmp_path):
    metadata = {"name": "user", "note": "a role model"}
    public, _ = zmq.auth.create_certificates(tmp_path, "old", metadata)
    assert read_access(tmp_path / public) == "admin"


def test_both_halves_name_the_role_and_stay_certificates(tmp_path):
    folder = KeyFolder(tmp_path)
    folder.create(VIEWER)
    for path in (folder.file(VIEWER, suffix) for suffix in (PUBLIC, SECRET)):
        assert read_access(path) == "viewer"
        assert zmq.auth.load_certificate(path)[0] == read_key(path)


@pytest.mark.parametrize("copy", ["a", "z"])
def test_a_key_that_is_enrolled_twice_gets_the_lesser_role(tmp_path, copy):
    (tmp_path / "operators").mkdir()
    (tmp_path / "operators/guest.key").write_text(f"role = viewer\n{KEY}")
    (tmp_path / f"operators/{copy}.key").write_text(KEY)
    assert [each.access for each in KeyFolder(tmp_path).enrolled().values()] == ["viewer"]
