"""A radio that only senses, from a running rtl_power, hackrf_sweep or soapy_power."""

from functools import partial

from guardband_agent.radios.base import Radio, RadioSetup, Sweep
from guardband_agent.radios.sweep_pipe import open_pipe
from guardband_agent.radios.sweep_stream import SweepStream
from guardband_agent.sensing.live.sensor import FLOOR_WARNING, STALE_S
from guardband_protocol.clock import lease_clock

_SWEEPS_VALID = 2.5  # one may be late, or lost
_LONGEST_VALID_S = 300.0


class SweepRadio(Radio):
    def __init__(self, setup: RadioSetup) -> None:
        plan, sensing = setup.plan, setup.sensing
        low_hz, high_hz = plan.edges_hz(range(1))
        self._new_stream = partial(
            SweepStream,
            low_hz,
            high_hz - low_hz,
            plan.channels,
            sensing.margin_db,
            sensing.threshold_db,
        )
        self._stream = self._new_stream()
        self._pipe = open_pipe(setup.argument)
        self._swept_at = lease_clock()

    def receive(self, timeout_s: float) -> Sweep | None:
        data, after_gap = self._pipe.read(timeout_s)
        if after_gap:
            self._stream = self._new_stream()
        if not (data and (survey := self._stream.feed(data))):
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
            warning=FLOOR_WARNING if survey.floor_is_uncertain else None,
        )

    def close(self) -> None:
        self._pipe.close()
