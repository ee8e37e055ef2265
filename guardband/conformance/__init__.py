"""The conformance suite for radio plugins, which `guardband check-radio` runs."""
