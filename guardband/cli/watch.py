"""`guardband status --watch`: keeps the screen up to date until the user leaves."""

import os
import select
import signal
import sys
import termios
import time
import tty
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rich.live import Live

from guardband.cli.output import stdout
from guardband.cli.screen import screen
from guardband.client import Client
from guardband.live.follower import Follower

_FRAME_S = 0.25
_PLAIN_FRAME_S = 1.0


def watch(client: Client, band: str | None = None) -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # restore the terminal either way
    with suppress(KeyboardInterrupt), Follower(client, band=band) as follower:
        if stdout.is_terminal and not stdout.is_dumb_terminal:
            _redraw(follower)
        else:
            _print_frames(follower)


def _redraw(follower: Follower) -> None:
    with _keyboard() as keyboard, Live(console=stdout, screen=True, auto_refresh=False) as live:
        while True:
            live.update(screen(follower.latest, follower.trouble, stdout), refresh=True)
            pressed, _, _ = select.select(keyboard, [], [], _FRAME_S)
            if pressed and os.read(pressed[0], 1) in (b"q", b"Q", b""):
                return


def _print_frames(follower: Follower) -> None:
    while True:
        time.sleep(_PLAIN_FRAME_S)
        stdout.print(screen(follower.latest, follower.trouble, stdout), "", soft_wrap=False)


@contextmanager
def _keyboard() -> Iterator[list[int]]:
    """The terminal's input, if there is one, a key at a time and without echo."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield []
        return
    keyboard = sys.stdin.fileno()
    before = termios.tcgetattr(keyboard)
    tty.setcbreak(keyboard)
    try:
        yield [keyboard]
    finally:
        with suppress(termios.error):  # the terminal has hung up
            termios.tcsetattr(keyboard, termios.TCSAFLUSH, before)
