"""Every figure that sensing is tuned by, with where it comes from.

| File | Holds |
|---|---|
| `false_alarms` | The stated rates, and the thresholds that follow from them |
| `spectra` | The Hann window, the lengths of FFTs, and the pace of reports |
| `radios` | Dynamic range, gain steps, spurs, LO leakage, DC spike and roll-off |
| `floor` | The fit of the noise floor, and how a live radio follows it |
| `rises` | The whole spectrum rising at once |
| `wide_signals` | Signals that pass for the floor |
| `ghosts` | IQ images, intermodulation and regrowth |
| `pulses` | Clicks and radars |
| `verdicts` | The margin, grades, alarms and scans |
| `busy_share` | For how much of the time a channel is busy |
| `files` | Captures and sweeps |

Ratios are of powers. "Tuned" means that no formula or data sheet gives the value, and names the
benchmark or the tests that would show a better one.

These files import only the standard library, so that `guardband sense` does not load numba. A
kernel takes their figures as arguments, as numba's cache would not notice a change here.
"""


def ratio(db: float) -> float:
    return float(10 ** (db / 10))
