"""Who holds which channels. Start at `life`."""
