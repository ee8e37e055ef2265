"""Corrects the radio's carrier frequency offset (CFO) by as much as the controller says."""

from guardband_agent.calibration.monitor import FrameMonitor
from guardband_agent.datalink.sending import Sending
from guardband_agent.dsp.samples import Iq
from guardband_agent.frontend.mixer import Mixer
from guardband_protocol.calibration import FAR_SUBCARRIERS, STEADY_SUBCARRIERS, Guidance
from guardband_protocol.plan import BandPlan

# A node with links slews through a change up to this size, so that they lose no frame.
_GLIDE_SUBCARRIERS = 0.25


class CfoCorrector:
    """Shifts what is received and sent. It lasts for one stay in a window."""

    def __init__(self, plan: BandPlan, sending: Sending, correction_hz: float = 0) -> None:
        self._plan = plan
        self._sending = sending
        self._mixer = Mixer(plan)
        self.monitor = FrameMonitor(plan)
        self._mixer.jump_to(correction_hz)
        sending.correct(correction_hz, jump=True)

    @property
    def correction_hz(self) -> float:
        """The correction of the latest samples received."""
        return self._mixer.shift_hz

    def follow(self, guidance: Guidance, *, has_links: bool) -> bool:
        """Applies `guidance`. Returns whether the correction moved so far that sensing must
        restart."""
        hz = guidance.correction.hz
        subcarriers = abs(hz - self.correction_hz) / self._plan.spacing_hz
        jump = subcarriers > (_GLIDE_SUBCARRIERS if has_links else STEADY_SUBCARRIERS)
        self._sending.correct(hz, jump=jump)
        self._sending.keep_alive_s = guidance.keep_alive_s
        self._sending.attenuations_db = dict(guidance.attenuations)
        self._sending.schemes = dict(guidance.schemes)
        self.monitor.follow(guidance.beacons)
        if jump:
            self._mixer.jump_to(hz)
            self.monitor.start_over()
        else:
            self._mixer.glide_to(hz)
        return subcarriers > FAR_SUBCARRIERS

    def receive(self, iq: Iq) -> Iq:
        """Shifts samples from the radio's own carrier to the plan's centre."""
        return self._mixer.shift(iq)
