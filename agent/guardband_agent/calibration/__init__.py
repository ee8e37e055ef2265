"""Correcting this radio's carrier frequency offset (CFO), and measuring other transmitters."""
