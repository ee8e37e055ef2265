"""Calls to whichever member of etcd answers, through its JSON gateway."""

import json
import ssl
import time
from base64 import b64decode, b64encode
from contextlib import suppress
from typing import Any

from guardband_controller.config import EtcdConfig
from guardband_controller.state.etcd.calls import (
    Answer,
    Call,
    GrantLease,
    RenewLease,
    RevokeLease,
    Span,
    Transaction,
)
from guardband_controller.state.etcd.place import EtcdPlace
from guardband_controller.state.store import StoreError
from guardband_protocol.errors import BadInput, GuardbandError, printable

try:
    import requests
    from etcd3gw import exceptions
    from etcd3gw.client import Etcd3Client
except ImportError:
    raise BadInput("A state in etcd needs its client; pip install 'guardband[etcd]'.") from None

_TIMEOUT_S = 0.7
"""A member that hangs must leave the time to renew a lease through another."""
_BREATH_S = 0.05
_LONGEST_LOGIN_S = 6.0
_PASSING = (
    exceptions.ConnectionFailedError,
    exceptions.ConnectionTimeoutError,
    exceptions.InternalServerError,
)
_STALE_TOKEN = ("invalid auth token", "revision of auth store is old", "user name is empty")
_REMEDIES = {
    "authentication failed": "check user and password_file in [etcd]",
    "user name is empty": "set user and password_file in [etcd]",
    "permission denied": "let that user read and write the prefix {prefix}",
    "CommonName": "with a user, give a certificate that has no common name",
    "space exceeded": "compact and defragment etcd, and disarm its alarm",
    "page not found": "start etcd with --enable-grpc-gateway",
}


class EtcdError(StoreError):
    """A call got no answer, so it may yet take effect."""

    def __init__(self, cause: str) -> None:
        super().__init__(f"Cannot use the state, as {cause}.")
        self.cause = cause


class Rejected(EtcdError):
    """Waiting will not help."""


class Cluster:
    """It serves one thread."""

    def __init__(self, place: EtcdPlace) -> None:
        self.place = place
        self._prefix = f"/guardband/{place.name}/"
        self._password = _password_of(place.config)
        self._session = _session_for(place.config)
        self._login_s = 0.0
        """How long the next login may take, once one has timed out."""
        scheme = "https" if place.config.ca else "http"
        self._members = [
            Etcd3Client(each.host, each.port, scheme, api_path="/v3/", session=self._session)
            for each in place.members
        ]

    def call(self, call: Call, patience_s: float, timeout_s: float = _TIMEOUT_S) -> Answer:
        """Tries member after member, so a transaction may find that it has been applied before."""
        deadline, rejection = time.monotonic() + patience_s, None
        while True:
            for _ in range(len(self._members)):
                self._members[0].timeout = timeout_s
                try:
                    return self._ask_as_user(call, timeout_s)
                except (exceptions.Etcd3Exception, OSError, ValueError, KeyError) as error:
                    rejection = self._rejection(error) or rejection
                self._members.append(self._members.pop(0))
                if time.monotonic() >= deadline:
                    break
            if rejection:
                raise Rejected(rejection)
            if time.monotonic() >= deadline:
                raise EtcdError(f"{self.place} is out of reach or has no quorum")
            time.sleep(_BREATH_S)

    def compact(self, revision: int) -> None:
        """It may fail, as when etcd has compacted by itself. The next one makes up for that."""
        with suppress(exceptions.Etcd3Exception, OSError, ValueError):
            self._post("kv/compaction", revision=revision)

    def close(self) -> None:
        self._session.close()

    def _ask_as_user(self, call: Call, timeout_s: float) -> Answer:
        if self._password is None or "Authorization" in self._session.headers:
            try:
                return self._ask(call)
            except exceptions.Etcd3Exception as error:
                if self._password is None or not any(s in _words_of(error) for s in _STALE_TOKEN):
                    raise
        self._log_in(timeout_s)
        return self._ask(call)

    def _log_in(self, timeout_s: float) -> None:
        """etcd hashes the password slowly, on purpose. So each try waits longer than the last."""
        member = self._members[0]
        member.timeout = login_s = max(timeout_s, self._login_s)
        self._session.headers.pop("Authorization", None)
        try:
            ticket = self._post(
                "auth/authenticate", name=self.place.config.user, password=self._password
            )
        except exceptions.ConnectionTimeoutError:
            self._login_s = min(2 * login_s, _LONGEST_LOGIN_S)
            raise
        finally:
            member.timeout = timeout_s
        self._session.headers["Authorization"], self._login_s = ticket["token"], 0.0

    def _ask(self, call: Call) -> Answer:
        match call:
            case Transaction():
                return self._transact(call)
            case RenewLease(lease):
                renewed = self._post("lease/keepalive", ID=lease)["result"]
                return Answer(int(renewed.get("TTL", 0)) > 0)
            case GrantLease(lease, ttl_s):
                self._post("lease/grant", ID=lease, TTL=ttl_s)
            case RevokeLease(lease):
                self._post("kv/lease/revoke", ID=lease)
        return Answer(True)

    def _transact(self, call: Transaction) -> Answer:
        compare = [
            {"key": self._key(key), "target": "MOD", "mod_revision": value}
            if isinstance(value, int)
            else {"key": self._key(key), "target": "VALUE", "value": _text(value)}
            for key, value in call.expects.items()
        ]
        puts = [
            {"request_put": {"key": self._key(key), "value": _text(value), "lease": lease}}
            for key, value, lease in call.puts
        ]
        deletes = [{"request_delete_range": self._range(span)} for span in call.deletes]
        reads = [{"request_range": self._range(span)} for span in call.reads]
        outcome = self._post(
            "kv/txn", compare=compare, success=[*puts, *deletes, *reads], failure=reads
        )
        found = {
            b64decode(each["key"]).decode().removeprefix(self._prefix): each
            for response in outcome.get("responses", ())
            for each in response.get("response_range", {}).get("kvs", ())
        }
        return Answer(
            outcome.get("succeeded", False),
            {key: b64decode(each.get("value", "")) for key, each in found.items()},
            {key: int(each["mod_revision"]) for key, each in found.items()},
            int(outcome["header"]["revision"]),
        )

    def _post(self, path: str, **fields: object) -> Any:
        member = self._members[0]
        return member.post(member.get_url(path), json=fields)

    def _key(self, key: str) -> str:
        return _text((self._prefix + key).encode())

    def _range(self, span: Span) -> dict[str, str]:
        return {"key": self._key(span.start), "range_end": self._key(span.end)}

    def _rejection(self, error: Exception) -> str | None:
        if isinstance(error.__context__, requests.exceptions.SSLError):
            cause = str(error.__context__).rpartition("(1, ")[2].partition(" (_ssl")[0].strip("'\"")
            return f"TLS with {self.place} failed ({cause[-200:]}); check the files in [etcd]"
        words = _words_of(error)
        # A lease may come or go between two tries.
        if isinstance(error, _PASSING) or not words or "lease" in words or "deadline" in words:
            return None
        remedy = next((_REMEDIES[sign] for sign in _REMEDIES if sign in words), "see its log")
        return f"{self.place} refuses ({words}); {remedy.format(prefix=self._prefix)}"


def _words_of(error: Exception) -> str:
    text = getattr(error, "detail_text", None) or ""
    with suppress(ValueError, KeyError, TypeError):
        text = json.loads(text)["message"]
    return printable(str(text).strip().removeprefix("etcdserver: ")[:200])


def _text(data: bytes) -> str:
    return b64encode(data).decode()


def _password_of(config: EtcdConfig) -> str | None:
    if (file := config.password_file) is None:
        return None
    try:
        if file.stat().st_mode & 0o077:
            raise BadInput(f"Others can read {file}; run chmod 600 on it.")
        return file.read_text().rstrip("\r\n")
    except GuardbandError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "it is no text")
        raise BadInput(f"Cannot read etcd's password_file {file}: {cause}.") from None


def _session_for(config: EtcdConfig) -> requests.Session:
    session = requests.Session()
    session.trust_env = False  # a proxy that is set for the web must not get the testbed's state
    try:
        if config.ca:
            checked = ssl.create_default_context(cafile=config.ca)
            session.verify = str(config.ca)
            if config.cert:
                checked.load_cert_chain(config.cert, config.key, password="")
                session.cert = str(config.cert), str(config.key)
    except OSError as error:
        files = ", ".join(str(each) for each in (config.ca, config.cert, config.key) if each)
        raise BadInput(
            f"Cannot load etcd's certificates from {files} ({error.strerror}); "
            "give PEM files, and a key without a passphrase."
        ) from None
    return session
