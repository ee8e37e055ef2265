"""From a capture's power spectra to a map of the band.

`intake` feeds an `Accumulator`, which sums the spectra bin by bin, so memory does not grow with
their number. `spectrum` finds the noise floor, `cfar` tests each channel against it, and `verdict`
makes the map, with its `warnings`.
"""
