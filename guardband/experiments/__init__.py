"""The real controller and agents in one thread and in simulated time, and experiments on them.

`engine` joins them, on an air of `samples` or of `levels`. `simulation` plays a scenario on that,
and `record` keeps what happens. `comparison` runs many seeds, and `report` writes them up.
"""
