"""Opening a radio in the background, so that a slow device holds nothing else up."""

import threading
from concurrent.futures import Future, wait
from contextlib import suppress

from guardband_agent.radios.base import Radio, RadioSetup


class Opening:
    def __init__(self, kind: type[Radio], setup: RadioSetup) -> None:
        self._future: Future[Radio] = Future()
        # Not an executor, whose threads keep a process alive for as long as a driver hangs.
        threading.Thread(target=self._open, args=(kind, setup), daemon=True).start()

    def wait(self, timeout_s: float) -> None:
        wait([self._future], timeout_s)

    def done(self) -> bool:
        return self._future.done()

    def radio(self) -> Radio:
        """The open radio, or whatever its constructor raised."""
        return self._future.result()

    def abandon(self) -> None:
        """Closes the radio as soon as it is open."""
        self._future.add_done_callback(_close_if_open)

    def _open(self, kind: type[Radio], setup: RadioSetup) -> None:
        try:
            self._future.set_result(kind(setup))
        except BaseException as error:
            self._future.set_exception(error)


def close_quietly(radio: Radio) -> None:
    with suppress(Exception):
        radio.close()


def _close_if_open(future: Future[Radio]) -> None:
    if future.exception() is None:
        close_quietly(future.result())
