"""Keeps a node's sensor and scanner to the controller's terms, and takes a baseline when asked."""

from guardband_agent.scanning import Scanning
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_agent.sensing.live.spurs import tones_of
from guardband_protocol.node_messages import SensingTerms
from guardband_protocol.spurs import MAX_SPURS, Baseline, Spur


class Baselines:
    def __init__(self) -> None:
        self.taken: Baseline | None = None
        self._terms = SensingTerms()
        self._followed: object = None
        self._surveyed: object = None

    def follow(
        self,
        terms: SensingTerms | None,
        center_hz: float,
        sensor: LiveSensor,
        scanning: tuple[Scanning, str] | None,
        *,
        scans: bool,
    ) -> None:
        """`scanning` comes with the node's band. Without terms, the last ones stand."""
        terms = self._terms = terms or self._terms
        own = scanning[0].own_tones(scanning[1]) if scanning else ()
        if (state := (terms, sensor, scanning, own)) != self._followed:
            self._followed = state
            sensor.keep_to(terms)
            sensor.spurs = (*own, *tones_of(terms.baseline, center_hz))
            if scanning:
                scanning[0].keep_to(scanning[1], terms.tolerate, terms.baseline)
        if not terms.take_baseline or (self.taken and self.taken.number != terms.take_baseline):
            self.taken = None
        if terms.take_baseline and not self.taken:
            self._take(terms.take_baseline, center_hz, sensor, scanning if scans else None)

    def _take(
        self, number: int, center_hz: float, sensor: LiveSensor, scan: tuple[Scanning, str] | None
    ) -> None:
        """Only from what is heard after the request, as the operator vouches for no more."""
        if (survey := (number, sensor, scan)) != self._surveyed:
            self._surveyed = survey
            scan[0].survey_afresh(scan[1]) if scan else sensor.survey_afresh()
        elif scan and (spurs := scan[0].spurs(scan[1])) is not None:
            self.taken = Baseline(number=number, spurs=self._vouched(spurs))
        elif not scan and sensor.tones is not None:
            lines = self._vouched([tone.at(center_hz) for tone in sensor.tones])
            self.taken = Baseline(number=number, spurs=lines, center_hz=round(center_hz))

    def _vouched(self, spurs: list[Spur]) -> tuple[Spur, ...]:
        """A link, or its ghost, would pass for a hump."""
        has_links = bool(self._terms.data or self._terms.opaque)
        return tuple(spur for spur in spurs if not (spur.is_hump and has_links))[:MAX_SPURS]
