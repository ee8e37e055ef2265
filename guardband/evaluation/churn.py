"""Links that arrive and leave: what each algorithm's choices do to the requests that follow."""

from collections.abc import Callable, Iterator, Sequence
from random import Random
from statistics import fmean
from typing import NamedTuple

from guardband.evaluation.estimates import Estimate, Mean
from guardband.evaluation.paper import random_map
from guardband_controller.assign import Assignment, assign
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import BUSY

P_BUSY = 0.1
LOAD_ERLANGS = 4
MAX_DEMAND = 10
REQUESTS = 60
WINDOW = 10


class Request(NamedTuple):
    """Times are in units of the mean holding time."""

    arrives: float
    leaves: float
    demand: int


def random_requests(random: Random, count: int = REQUESTS) -> list[Request]:
    """Poisson arrivals, exponential holding times, and uniform demands."""
    requests, now = [], 0.0
    for _ in range(count):
        now += random.expovariate(LOAD_ERLANGS)
        requests.append(Request(now, now + random.expovariate(1), random.randint(1, MAX_DEMAND)))
    return requests


def serve(incumbents: str, requests: Sequence[Request], algorithm: str) -> list[Assignment | None]:
    """What each request is granted. One that finds no room is lost, and no link is ever moved."""
    outcomes: list[Assignment | None] = []
    live: list[tuple[float, Assignment]] = []
    for request in requests:
        live = [(leaves, link) for leaves, link in live if leaves > request.arrives]
        cells = list(incumbents)
        for _, link in live:
            for channel in link.channels:
                cells[channel] = BUSY
        try:
            granted = assign("".join(cells), request.demand, algorithm=algorithm)
        except Infeasible:
            outcomes.append(None)
        else:
            outcomes.append(granted)
            live.append((request.leaves, granted))
    return outcomes


def measure_churn(
    algorithms: Sequence[str], runs: int, seed: int, after_run: Callable[[], None] = lambda: None
) -> Iterator[Estimate]:
    """A run gives one sample for each window of requests, as those within it are correlated."""
    random = Random(f"{seed} churn")
    ends = range(WINDOW, REQUESTS + 1, WINDOW)
    means = {
        (end, name, metric): Mean()
        for end in ends
        for name in algorithms
        for metric in ("blocked", "fragments")
    }
    for _ in range(runs):
        incumbents, requests = random_map(random, P_BUSY), random_requests(random)
        for name in algorithms:
            outcomes = serve(incumbents, requests, name)
            for end in ends:
                fragments = [link.fragments for link in outcomes[end - WINDOW : end] if link]
                means[end, name, "blocked"].add(1 - len(fragments) / WINDOW)
                if fragments:
                    means[end, name, "fragments"].add(fmean(fragments))
        after_run()
    for key, mean in means.items():
        yield mean.estimate("requests", *key)
