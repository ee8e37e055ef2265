"""A radio that only senses, from a running rtl_power, hackrf_sweep or soapy_power."""

import os
import select
import stat
import sys

from guardband_agent.captures.stream import SweepStream
from guardband_agent.lease import lease_clock
from guardband_agent.radios.base import Radio, RadioSetup, Sweep
from guardband_agent.sensing.live import STALE_S
from guardband_protocol.errors import BadInput, RadioError, quoted

_READ_BYTES = 1 << 16
_SWEEPS_VALID = 2.5  # one may be late, or lost
_LONGEST_VALID_S = 300.0


class SweepRadio(Radio):
    def __init__(self, setup: RadioSetup) -> None:
        plan, sensing = setup.plan, setup.sensing
        low_hz, high_hz = plan.edges_hz(range(1))
        self._stream = SweepStream(
            low_hz, high_hz - low_hz, plan.channels, sensing.margin_db, sensing.threshold_db
        )
        self._pipe = os.fdopen(_open_pipe(setup.argument or "-"), "rb", buffering=0)
        self._swept_at = lease_clock()

    def receive(self, timeout_s: float) -> Sweep | None:
        if not select.select([self._pipe], [], [], timeout_s)[0]:
            return None
        if not (data := self._pipe.read(_READ_BYTES)):
            raise RadioError("The program that wrote the sweeps has ended; start it again.")
        if not (survey := self._stream.feed(data)):
            return None
        # The tools do not say how often they sweep, so the last interval stands for the next.
        began_at, self._swept_at = self._swept_at, lease_clock()
        interval_s = self._swept_at - began_at
        return Sweep(
            survey.map,
            [
                None if power is None or floor is None else power - floor
                for power, floor in zip(survey.power_db, survey.floor_db, strict=True)
            ],
            took_s=interval_s * self._stream.sweeps_judged,
            valid_s=min(max(STALE_S, _SWEEPS_VALID * interval_s), _LONGEST_VALID_S),
        )

    def close(self) -> None:
        self._pipe.close()


def _open_pipe(name: str) -> int:
    try:
        pipe = os.dup(sys.stdin.fileno()) if name == "-" else os.open(name, os.O_NONBLOCK)
    except OSError as error:
        raise BadInput(f"Cannot read sweeps from {quoted(name)}: {error.strerror}.") from None
    mode = os.fstat(pipe).st_mode
    if not (stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)):
        os.close(pipe)
        raise BadInput(
            "The sweep radio reads only a pipe, as a file says nothing of the present; "
            "run it like 'rtl_power -f LO:HI:STEP -i 1 - | guardband agent --radio sweep:-'."
        )
    return pipe
