"""Measurements on recorded samples, made without the modem's or the sensor's code."""

import numpy as np
import scipy.signal


def samples_of(folder, name):
    return np.fromfile(folder / f"{name}.sigmf-data", np.complex64)


def length_of(folder, name):
    return (folder / f"{name}.sigmf-data").stat().st_size // 8


def channel_powers_db(samples, plan):
    """The mean power in each channel, over all of the samples."""
    size = 8 * plan.fft_size
    subcarrier, power = scipy.signal.welch(
        samples, plan.fft_size, "blackmanharris", size, detrend=False, return_onesided=False
    )
    width = plan.subcarriers_per_channel
    channel = np.floor((subcarrier + 0.5 + plan.channels * width / 2) / width)
    return 10 * np.log10([power[channel == each].mean() for each in range(plan.channels)])


def leakage_db(samples, plan, channels, guards):
    """The strongest other channel, against the weakest data channel."""
    powers = channel_powers_db(samples, plan)
    return np.delete(powers, [*channels, *guards]).max() - powers[list(channels)].min()
