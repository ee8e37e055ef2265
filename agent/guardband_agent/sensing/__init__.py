"""Spectrum sensing by energy detection: which channels are in use.

`live` senses on a running radio, and `survey` judges captures and sweeps. They share the rest.
"""
