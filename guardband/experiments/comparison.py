"""Many runs of one scenario. A policy's code runs only in workers, each of which serves one run."""

import random
from collections.abc import Generator, Iterable
from contextlib import closing
from functools import partial
from typing import NamedTuple

import numpy as np

from guardband.experiments.policy_file import algorithm_of, label_of
from guardband.experiments.record import Result
from guardband.experiments.simulation import run
from guardband.experiments.workers import Died, in_workers, wind_up
from guardband.sim.scenario import Scenario
from guardband_protocol.errors import BadInput, GuardbandError, quoted


class Trial(NamedTuple):
    algorithm: str
    """A name, or FILE.py:FUNCTION."""
    seed: int

    @property
    def label(self) -> str:
        return label_of(self.algorithm)


def checked_algorithms(algorithms: Iterable[str]) -> list[str]:
    """Each once, after it has loaded."""
    by_label: dict[str, str] = {}
    for algorithm in algorithms:
        if by_label.setdefault(label := label_of(algorithm), algorithm) != algorithm:
            raise BadInput(f"Two algorithms are called {quoted(label)}; rename one.")
    with closing(in_workers(_load, by_label.values(), __name__)) as outcomes:
        for algorithm, outcome in outcomes:
            if isinstance(outcome, Died):
                raise BadInput(f"On loading, {_death(algorithm, outcome)}")
            if isinstance(outcome, GuardbandError):
                raise outcome
    return list(by_label.values())


def run_all(
    scenario: Scenario, air: str, trials: Iterable[Trial]
) -> Generator[tuple[Trial, Result | str], None, None]:
    """Each result as it comes, or the sentence with which its run ended. Closing ends the rest."""
    with closing(in_workers(partial(_run, scenario, air), trials, __name__)) as outcomes:
        for trial, outcome in outcomes:
            if isinstance(outcome, Died):
                yield trial, f"Seed {trial.seed} ended, as {_death(trial.algorithm, outcome)}"
            else:
                yield trial, outcome if isinstance(outcome, Result) else str(outcome)


def _load(algorithm: str) -> bool:
    return bool(algorithm_of(algorithm))


def _run(scenario: Scenario, air: str, trial: Trial) -> Result:
    # For a policy that draws at random. Nothing of ours uses these two.
    random.seed(trial.seed)
    np.random.seed(divmod(trial.seed % 2**64, 2**32))  # noqa: NPY002
    try:
        return run(scenario, trial.seed, air, algorithm_of(trial.algorithm))
    finally:
        wind_up()


def _death(algorithm: str, died: Died) -> str:
    return (
        f"the process of the algorithm {quoted(label_of(algorithm))} died "
        f"with code {died.exit_code}; fix it, or choose another."
    )
