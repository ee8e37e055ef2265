"""Receiver flaws chosen and written by a model that had not seen the detector.

Each is built as `Kind(rng)` and called on consecutive blocks of one node's samples at 2 MS/s.
Levels are relative to the noise in the first block.
"""

import numpy as np

RATE = 2e6
CHANNEL = 31_250.0
FRAME = 32_768
FREQS = np.fft.fftfreq(FRAME, 1 / RATE)


def _white(rng, n):
    """Complex Gaussian noise of unit power."""
    return rng.standard_normal(2 * n, dtype=np.float32).view(np.complex64) * np.float32(0.5**0.5)


class _Coloured:
    """Endless noise whose density at FREQS is `density` times that of unit white noise."""

    def __init__(self, rng, density):
        self.rng = rng
        self.shape = np.sqrt(density).astype(np.float32)
        # Sine windows that overlap by half sum to constant power, so frames leave no seam.
        self.window = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME).astype(np.float32)
        self.tail = self._frame()[FRAME // 2 :]
        self.ready = np.empty(0, np.complex64)

    def _frame(self):
        return np.fft.ifft(_white(self.rng, FRAME) * self.shape, norm="ortho") * self.window

    def take(self, n):
        while len(self.ready) < n:
            head, tail = np.split(self._frame(), 2)
            self.ready, self.tail = np.concatenate([self.ready, self.tail + head]), tail
        out, self.ready = self.ready[:n], self.ready[n:]
        return out


class _Additive:
    """Adds `self.extra(t)`: samples at times `t` in seconds, where the noise has unit power."""

    sigma = None
    seen = 0

    def __call__(self, iq):
        if self.sigma is None:
            self.sigma = float(iq.std())
        t = (self.seen + np.arange(len(iq))) / RATE
        self.seen += len(iq)
        return (iq + self.sigma * self.extra(t)).astype(np.complex64)


class FlickerNoise(_Additive):
    """1/f noise about the centre of a zero-IF receiver: corner 15-50 kHz, flat within 1 kHz.
    The floor is up 5-9 dB in the channel each side of the centre, and 1-3 dB at 50 kHz off.
    Fitted to the levels in RTLSDR-Airband's issue "Add option to remove DC Offset from I/Q data",
    about 2.5 dB at 50 kHz and 1.5 dB at 100 kHz; the issue itself blames DC, not flicker.
    """

    def __init__(self, rng):
        self.corner = rng.uniform(15e3, 50e3)
        self.noise = _Coloured(rng, self.corner / np.maximum(np.abs(FREQS), 1e3))

    def extra(self, t):
        return self.noise.take(len(t))


class SupplyHumps(_Additive):
    """A switching supply's harmonics: noise humps 10-30 kHz wide, 160-600 kHz apart, wandering up
    to 5-25 kHz either way, each 0-10 dB above one channel's noise. Widths and the least spacing
    are from the HF reports "Debugging an RFI problem on Field Day" and "More adventures in
    filtering the power supply for an AFE-822 SDR"; the other figures are estimates.
    """

    def __init__(self, rng):
        self.width = rng.uniform(10e3, 30e3)  # between half-power points
        spacing = rng.uniform(160e3, 600e3)
        self.centres = np.arange(-0.9e6 + rng.uniform(0, spacing), 0.9e6, spacing)
        self.levels_db = rng.uniform(4, 10) - rng.uniform(0, 4, len(self.centres))
        density = np.zeros(FRAME)
        for centre, level_db in zip(self.centres, self.levels_db, strict=True):
            hump = 0.5 ** ((2 * (FREQS - centre) / self.width) ** 2)
            density += hump / hump.mean() * 10 ** (level_db / 10) * CHANNEL / RATE
        self.noise = _Coloured(rng, density)
        # Neighbouring high harmonics move together: slowly with heat, faster with the load.
        self.swings = rng.uniform(5e3, 25e3) * np.array([0.8, 0.2])
        self.periods = np.array([rng.uniform(8, 30), rng.uniform(1, 4)])
        self.phases = rng.uniform(0, 2 * np.pi, 2)

    def extra(self, t):
        angles = 2 * np.pi * t / self.periods[:, None] + self.phases[:, None]
        phase = ((self.swings * self.periods)[:, None] * np.sin(angles)).sum(axis=0)
        return self.noise.take(len(t)) * np.exp(1j * phase)


class LampBuzz(_Additive):
    """A dimmable LED lamp, lit 1-4 s into the run: broadband noise that lifts the floor 4-10 dB for
    an estimated 1-4 ms of every mains half cycle (100 or 120 Hz). The form is from the abstract of
    "Measurement and modeling of electromagnetic noise from LED light bulbs"; the level is borrowed
    from HackRF's issue "Jump in noise floor of several decibels", whose report names no cause.
    """

    def __init__(self, rng):
        self.rng = rng
        self.start = rng.uniform(1, 4)
        self.period = 1 / (2 * (rng.choice([50, 60]) + rng.uniform(-0.05, 0.05)))
        self.length = rng.uniform(1e-3, 4e-3)
        self.rise_db = rng.uniform(4, 10)

    def extra(self, t):
        on = (t >= self.start) & ((t - self.start) % self.period < self.length)
        out = np.zeros(len(t), np.complex64)
        out[on] = _white(self.rng, int(on.sum())) * (10 ** (self.rise_db / 10) - 1) ** 0.5
        return out


UNFORESEEN = {"flicker noise": FlickerNoise, "supply humps": SupplyHumps, "lamp buzz": LampBuzz}
