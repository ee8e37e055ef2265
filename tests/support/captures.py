"""One synthetic band, written the way each tool would record it."""

import struct

import numpy as np

from guardband.survey import survey
from guardband_agent.captures.job import Given
from guardband_agent.sensing.threshold import BusyRule

LOW_HZ, HIGH_HZ, WIDTH_HZ = 400e6, 420e6, 1e6
MAP = "..#....###.....#...."
STAMP = "2024-05-01, 12:00:00"


def power(frequency_hz, rng, averages, band_map=MAP, snr_db=15):
    """Linear power: noise at -60 dB, and a signal in the middle 80% of each busy channel."""
    channel, within = np.divmod((frequency_hz - LOW_HZ) / WIDTH_HZ, 1)
    busy = np.isin(channel, [c for c, state in enumerate(band_map) if state == "#"])
    signal = (busy & (np.abs(within - 0.5) < 0.4)) * 10 ** (snr_db / 10) / 0.8
    return 1e-6 * (1 + signal) * rng.gamma(averages, 1 / averages, frequency_hz.shape)


def decibels(linear):
    return 10 * np.log10(linear)


def hops(sweeps=3, bins=64, sag_db=0, spike_db=0, seed=0, **scene):
    """(low, step, levels in dB) of each 2.5 MHz hop, with the first bin centred on low."""
    rng, step = np.random.default_rng(seed), 2.5e6 / bins
    shape = -sag_db * np.abs(np.arange(bins) / bins * 2 - 1) ** 4
    shape[bins // 2] += spike_db
    for _ in range(sweeps):
        for low in np.arange(LOW_HZ, HIGH_HZ, 2.5e6):
            yield (
                low,
                step,
                shape + decibels(power(low + step * np.arange(bins), rng, 256, **scene)),
            )


def csv_row(head, levels, spelling="{:.2f}"):
    return f"{STAMP}, {head}, {', '.join(map(spelling.format, levels))}\n"


def rtl_power(**scene):
    return "".join(
        csv_row(f"{low:.0f}, {low + 2.5e6:.0f}, {step:.2f}, 256", [*levels, levels[-1]])
        for low, step, levels in hops(**scene)
    )


def soapy_csv(linear=False, **scene):
    return "".join(
        csv_row(f"{low}, {low + 2.5e6}, {step}, 16384", 10 ** (db / 10) if linear else db, "{}")
        for low, step, db in hops(**scene)
    )


def soapy_binary(**scene):
    return b"".join(
        struct.pack("<5sB5dQQ2x", b"SDRFF", 2, 0, 0, low, low + 2.5e6, step, 16384, 4 * db.size)
        + db.astype("<f4").tobytes()
        for low, step, db in hops(**scene)
    )


def power_fftw(linear=False, **scene):
    header = "# rtl-power-fftw output\n#\n# frequency [Hz] power spectral density [dB/Hz]\n"
    return "".join(
        header
        + "".join(
            f"{low + i * step:.8g} {10 ** (level / 10) if linear else level:.6g}\n"
            for i, level in enumerate(levels)
        )
        + "\n"
        for low, step, levels in hops(**scene)
    )


def hackrf_rows(sweeps, bins, seed, **scene):
    rng, step = np.random.default_rng(seed), 5e6 / bins
    for _ in range(sweeps):
        for low in LOW_HZ + np.array([0, 10e6, 5e6, 15e6]):
            yield int(low), decibels(power(low + step * (np.arange(bins) + 0.5), rng, 1, **scene))


def hackrf_csv(sweeps=20, bins=25, seed=0, **scene):
    return "".join(
        csv_row(f"{low}, {low + 5_000_000}, {5e6 / bins:.2f}, {4 * bins}", levels)
        for low, levels in hackrf_rows(sweeps, bins, seed, **scene)
    )


def hackrf_binary(sweeps=20, bins=25):
    return b"".join(
        struct.pack("<IQQ", 16 + 4 * bins, low, low + 5_000_000) + levels.astype("<f4").tobytes()
        for low, levels in hackrf_rows(sweeps, bins, seed=0)
    )


def samples(count=1 << 16, seed=0, **scene):
    """The band at 20 MS/s around 410 MHz, with noise 30 dB below full scale."""
    rng = np.random.default_rng(seed)
    spectrum = power(410e6 + np.fft.fftfreq(count, 1 / 20e6), rng, 1, **scene) * 1e3
    return np.fft.ifft(np.sqrt(spectrum * count) * np.exp(2j * np.pi * rng.random(count)))


def encode(iq, component):
    component, values = np.dtype(component), iq.astype(complex).view(float)
    if component.kind != "f":
        half = 2.0 ** (8 * component.itemsize - 1)
        values = np.round(values * half + (half - 0.5) * (component.kind == "u"))
    return values.astype(component).tobytes()


def sense(folder, content, name="scan.csv", **options):
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return sense_file(path, **options)


def sense_file(
    path, channel_width_hz=WIDTH_HZ, margin_db=3, threshold_db=None, progress=None, **given
):
    return survey(
        path, Given(channel_width_hz, **given), BusyRule(margin_db, threshold_db), progress
    )
