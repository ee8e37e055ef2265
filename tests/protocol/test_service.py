import signal
import socket

import pytest

from guardband_protocol.service import Service


def test_the_watchdog_is_fed_for_a_wait_on_the_disk_but_not_for_a_hang(monkeypatch):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("")
        systemd.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", "@" + systemd.getsockname()[1:].decode())
        monkeypatch.setenv("WATCHDOG_USEC", "80000")
        monkeypatch.setattr(signal, "signal", lambda *_: None)
        service = Service()
        service.running()

        with service.waiting_for_disk():
            assert [systemd.recv(64) for _ in range(4)] == [b"WATCHDOG=1"] * 4

        systemd.settimeout(0.2)
        with pytest.raises(TimeoutError):
            for _ in range(20):
                systemd.recv(64)
