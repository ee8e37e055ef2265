"""Sensing on a running radio, while links are on the air. Start at `sensor.py`."""
