"""`guardband run --air`: a radio on the simulated air, at the centre of the reservation."""

from collections.abc import Callable

from guardband.air_seat import AirSeat, check_air
from guardband_protocol.errors import GuardbandError
from guardband_protocol.operator_messages import SLOW_AIR
from guardband_protocol.sharing import Reservation


class Rehearsal:
    """The command gets a new radio each time that it starts."""

    def __init__(self, air: str, sample_rate_hz: float, say: Callable[[str], None]) -> None:
        check_air(air)
        self._air, self._rate_hz, self._say = air, sample_rate_hz, say
        self._seat: AirSeat | None = None
        self._centers_hz = 0.0, 0.0

    def is_tuned_to(self, held: Reservation) -> bool:
        return self._seat is not None and self._centers_hz == _centers_of(held)

    def tune_to(self, held: Reservation) -> None:
        self.end(drain=False)
        self._centers_hz = _centers_of(held)
        self._seat = AirSeat(self._air, held.name, self._rate_hz, *self._centers_hz)

    @property
    def environment(self) -> dict[str, str]:
        assert self._seat is not None
        return {"GUARDBAND_TX_URL": self._seat.tx_url, "GUARDBAND_RX_URL": self._seat.rx_url}

    def follow(self) -> None:
        if self._seat:
            self._tell(self._seat.notices())
            if self._seat.is_lost:
                raise GuardbandError("The simulated air has stopped; the command is not running.")

    def end(self, *, drain: bool) -> None:
        """Returns once the radio is off the air, with all that the command had left in it."""
        seat, self._seat = self._seat, None
        speed, notices = seat.leave(drain=drain) if seat else (None, [])
        self._tell(notices)
        if speed is not None and speed < SLOW_AIR:
            self._say(f"the air ran at {speed:.0%} of real time")

    def _tell(self, notices: list[str]) -> None:
        for text in notices:
            self._say(f"warning: {text}")


def _centers_of(held: Reservation) -> tuple[float, float]:
    """A duplex pair is a base station's: it sends the downlink, and hears the uplink."""
    assert held.center_hz is not None
    return held.center_hz, held.uplink_center_hz or held.center_hz
