"""A signal that fills much of a receiver's band, and what the receiver adds to it.

Frequencies are in units of the sample rate, from -0.5 to 0.5. The noise has a power of 1.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from guardband_agent.config import SensingConfig
from guardband_agent.sensing.live.sensor import LiveSensor
from guardband_protocol.masks import mask_of

WAVEFORMS, HABITS = ("ofdm", "single carrier"), ("steady", "bursty", "faded")
ROLL_OFFS = ("none", "gentle", "steep")


class Case(NamedTuple):
    waveform: str
    habit: str
    snr_db: float
    fill: float
    roll_off: str
    seed: int


def cases(snrs_db, fills, first_seed=0):
    kinds = product(WAVEFORMS, HABITS, snrs_db, fills, ROLL_OFFS)
    return [Case(*kind, seed) for seed, kind in enumerate(kinds, first_seed)]


def white(rng, count):
    return rng.standard_normal(2 * count).view(complex) / np.sqrt(2)


def ofdm(rng, count, fill):
    """16-QAM on 256 subcarriers, with a cyclic prefix and no window."""
    used = np.abs(np.fft.fftfreq(256)) < fill / 2
    levels = rng.choice([-3, -1, 1, 3], (count // 288 + 1, 256, 2)) @ [1, 1j]
    symbols = np.fft.ifft(levels * used)
    return np.c_[symbols[:, -32:], symbols].ravel()[:count]


def single_carrier(rng, count, fill):
    """QPSK or 16-QAM through a root-raised-cosine filter, whose skirts count towards `fill`."""
    excess = rng.choice([0.2, 0.25, 0.35])
    baud = round(count * fill / (1 + excess))
    levels = [-1, 1] if rng.random() < 0.5 else [-3, -1, 1, 3]
    symbols = np.fft.fft(rng.choice(levels, (baud, 2)) @ [1, 1j])
    bins = np.rint(np.fft.fftfreq(count) * count).astype(int)
    skirt = np.clip((np.abs(bins) / baud - (1 - excess) / 2) / excess, 0, 1)
    return np.fft.ifft(symbols[bins % baud] * np.cos(np.pi / 2 * skirt))


def through_receiver(rng, iq, roll_off):
    """Noise, a filter with ripple, the converter's own noise, and a DC spike."""
    place = 2 * np.fft.fftfreq(len(iq))
    gain_db = rng.uniform(0, 0.7) * np.cos(rng.uniform(2, 8) * np.pi * place + rng.uniform(0, 7))
    if roll_off == "gentle":
        gain_db -= rng.uniform(3, 10) * np.clip((np.abs(place) - 0.7) / 0.3, 0, None) ** 2
    elif roll_off == "steep":
        gain_db -= 10 * np.log10(1 + (place / rng.uniform(0.8, 0.92)) ** rng.choice([12, 20, 32]))
    iq = np.fft.ifft(np.fft.fft(iq + white(rng, len(iq))) * 10 ** (gain_db / 20))
    return 0.003 * (iq + 0.05 * white(rng, len(iq)) + rng.uniform(0, 3))


def noise(seed, roll_off, count):
    return through_receiver(np.random.default_rng(seed), np.zeros(count), roll_off)


def receive(case, count, edges, band=1.0):
    """The samples, and the SNR of the signal while it is on, in each channel between `edges`.

    It fills its share of the middle `band` of the sample rate, at the centre or to one side.
    """
    rng, fill = np.random.default_rng(case.seed), case.fill * band
    iq = (ofdm if case.waveform == "ofdm" else single_carrier)(rng, count, fill)
    shift = rng.choice([0, rng.uniform(-1, 1)]) * (band - fill) / 2
    spectrum, frequency = np.roll(np.fft.fft(iq), round(shift * count)), np.fft.fftfreq(count)
    if case.habit == "faded":
        delays = rng.uniform(0, rng.choice([3, 10, 30]), 4)
        spectrum *= np.exp(-2j * np.pi * np.outer(frequency, delays)) @ white(rng, 4)
    spectrum *= np.sqrt(10 ** (case.snr_db / 10) * fill * count / np.mean(np.abs(spectrum) ** 2))
    power, _ = np.histogram(frequency, edges, weights=np.abs(spectrum / count) ** 2)
    iq = np.fft.ifft(spectrum)
    if case.habit == "bursty":
        period, duty = rng.choice([2000, 7000, 30_000]), rng.uniform(0.1, 0.9)
        iq *= (np.arange(count) / period + rng.random()) % 1 < duty
    power *= (edges[1:] > shift - fill / 2) & (edges[:-1] < shift + fill / 2)  # Not its sidelobes.
    return through_receiver(rng, iq, case.roll_off), 10 * np.log10(power / np.diff(edges) + 1e-9)


def live(iq, plan):
    """The readings of a sensor that is started on these samples."""
    sensor, readings = LiveSensor(plan, SensingConfig()), []
    for block in np.array_split(iq.astype("c8"), 20):
        if reading := sensor.push(block, 0):
            readings.append(reading)
            # As a controller with no links would answer.
            sensor.incumbents = mask_of(c for c, g in enumerate(reading.evidence) if g in "-+#")
    return readings


def outcome(states, warned, holds):
    """The weakest of the answers for the channels that hold the signal."""
    answers = set(np.array(list(states))[holds])
    if "." in answers:
        return "warned" if warned else "free"
    return "unknown" if "?" in answers else "busy"


def edges_of(plan):
    subcarriers = (
        plan.span(0).start - 0.5 + plan.subcarriers_per_channel * np.arange(plan.channels + 1)
    )
    return subcarriers / plan.fft_size
