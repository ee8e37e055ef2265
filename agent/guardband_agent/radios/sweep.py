"""A radio that only senses, from a running rtl_power, hackrf_sweep or soapy_power."""

from functools import partial

from guardband_agent.config import SensingConfig
from guardband_agent.radios.base import Radio, RadioSetup, Sweep
from guardband_agent.radios.sweep_pipe import open_pipe
from guardband_agent.radios.sweep_stream import SweepStream
from guardband_agent.sensing.live.analysis import FLOOR_WARNING
from guardband_agent.sensing.tuning.spectra import STALE_S
from guardband_protocol.bands import BandGrid
from guardband_protocol.clock import lease_clock

_SWEEPS_VALID = 2.5  # one may be late, or lost
_LONGEST_VALID_S = 300.0


class _Watch:
    """One band, or the plan."""

    def __init__(self, grid: BandGrid, sensing: SensingConfig) -> None:
        self._band = grid.name if grid.tunes else None
        low_hz, high_hz = grid.edges_hz(range(1))
        self._new_stream = partial(
            SweepStream,
            low_hz,
            high_hz - low_hz,
            grid.channels,
            sensing.margin_db,
            sensing.threshold_db,
        )
        self._stream = self._new_stream()
        self._swept_at = lease_clock()

    def feed(self, data: bytes, after_gap: bool) -> Sweep | None:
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
            band=self._band,
        )


class SweepRadio(Radio):
    """It covers what it sweeps, in all the bands that its node serves."""

    def __init__(self, setup: RadioSetup) -> None:
        grids = setup.bands or [BandGrid.of_plan(setup.plan)]
        self._watches = [_Watch(grid, setup.sensing) for grid in grids]
        self._sweeps: list[Sweep] = []
        self._pipe = open_pipe(setup.argument)

    def receive(self, timeout_s: float) -> Sweep | None:
        if not self._sweeps:
            data, after_gap = self._pipe.read(timeout_s)
            self._sweeps += filter(None, [watch.feed(data, after_gap) for watch in self._watches])
        return self._sweeps.pop() if self._sweeps else None

    def close(self) -> None:
        self._pipe.close()
