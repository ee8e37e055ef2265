"""The paper's experiment: one link on a random map, against p_busy and against the demand."""

from collections.abc import Callable, Iterator, Sequence
from random import Random

from guardband.evaluation.estimates import Estimate, Mean, Proportion
from guardband_controller.assign import assign
from guardband_protocol.errors import Infeasible
from guardband_protocol.masks import BUSY, FREE

BAND_SIZE = 50
DEMAND = 10
P_BUSY = 0.25

SWEEPS: dict[str, Sequence[float]] = {
    "p_busy": [step / 20 for step in range(1, 11)],
    "demand": range(2, 21, 2),
}


def random_map(random: Random, p_busy: float, band_size: int = BAND_SIZE) -> str:
    return "".join([BUSY if random.random() < p_busy else FREE for _ in range(band_size)])


def measure_point(
    sweep: str,
    x: float,
    algorithms: Sequence[str],
    runs: int,
    seed: int,
    after_run: Callable[[], None] = lambda: None,
) -> Iterator[Estimate]:
    """Efficiency and new guards are means over the runs in which the algorithm found room."""
    p_busy, demand = (x, DEMAND) if sweep == "p_busy" else (P_BUSY, int(x))
    random = Random(f"{seed} {p_busy} {demand}")  # A point is the same in either sweep.
    means = {
        name: {"efficiency": Mean(), "new_guards": Mean(), "infeasible": Proportion()}
        for name in algorithms
    }
    for _ in range(runs):
        band_map = random_map(random, p_busy)
        for name, metrics in means.items():
            try:
                link = assign(band_map, demand, algorithm=name)
            except Infeasible:
                metrics["infeasible"].add(1)
            else:
                metrics["infeasible"].add(0)
                metrics["efficiency"].add(link.efficiency)
                metrics["new_guards"].add(len(link.new_guards))
        after_run()
    for name, metrics in means.items():
        for metric, mean in metrics.items():
            yield mean.estimate(sweep, x, name, metric)
