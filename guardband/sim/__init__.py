"""A testbed without hardware: the simulated air, and scenarios that run on it."""
