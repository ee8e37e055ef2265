"""A cumulative histogram of the time from a request to its confirmation."""

_BOUNDS_S = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)


class Latencies:
    def __init__(self) -> None:
        self.within = dict.fromkeys(_BOUNDS_S, 0)
        self.count = 0
        self.sum_s = 0.0

    def add(self, latency_s: float) -> None:
        self.count += 1
        self.sum_s += latency_s
        for bound_s in self.within:
            self.within[bound_s] += latency_s <= bound_s
