"""The agent: senses the band, and transmits only on what its node was granted."""
