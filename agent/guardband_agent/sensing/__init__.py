"""From power to verdicts: which channels are in use."""
