"""Finding an algorithm by name, and checking the answers of those that are not ours."""

import operator
from collections.abc import Callable, Iterable
from copy import copy
from functools import cache, partial
from itertools import chain, islice
from numbers import Real

from guardband_controller.assign.algorithms import BUILT_IN, DEFAULT_EPSILON, Algorithm, approx
from guardband_controller.assign.problem import Problem, counted, describe_idle
from guardband_protocol.errors import BadInput, GuardbandError, Infeasible, quoted
from guardband_protocol.masks import fragments_of

ENTRY_POINT_GROUP = "guardband.algorithms"

Plugin = Callable[[Problem], Iterable[int] | None]


class AlgorithmError(GuardbandError):
    """A plugin failed to load, raised, or gave a wrong answer. Nothing was assigned."""


class Overdue(AlgorithmError):
    """A plugin has missed its deadline."""


def check_algorithm_name(name: str) -> None:
    """Runs no code of any plugin."""
    if name not in BUILT_IN and name not in _installed():
        known = ", ".join([*BUILT_IN, *sorted(_installed().keys() - BUILT_IN.keys())])
        raise BadInput(f"There is no algorithm {quoted(name)}; choose one of {known}.")


def check_algorithm(name: str) -> None:
    """Raises BadInput if there is no such algorithm, and AlgorithmError if it does not load."""
    find_algorithm(name, DEFAULT_EPSILON)


def find_algorithm(algorithm: str | Plugin, epsilon: float) -> Algorithm:
    if not isinstance(epsilon, (float, Real)) or not 0 < epsilon <= 1:
        raise BadInput(f"Epsilon must be above 0 and at most 1, not {quoted(epsilon)}.")
    if callable(algorithm):
        return partial(_ask, getattr(algorithm, "__name__", "given"), algorithm)
    name = str(algorithm)
    if name == "approx":
        return partial(approx, epsilon=epsilon)
    return BUILT_IN.get(name) or partial(_ask, name, _load(name))


@cache
def _installed() -> dict[str, Callable[[], Plugin]]:
    from importlib.metadata import entry_points  # Slow to import, and seldom needed.

    return {point.name: point.load for point in entry_points(group=ENTRY_POINT_GROUP)}


@cache
def _load(name: str) -> Plugin:
    check_algorithm_name(name)
    try:
        return _installed()[name]()
    except (Exception, SystemExit) as error:
        raise blame(name, f"failed to load with {describe_error(error)}") from error


def _ask(name: str, plugin: Plugin, problem: Problem) -> list[range]:
    try:
        answer = plugin(copy(problem))  # What it does to its copy cannot fool the checks.
        # One channel too many is enough to tell, and an endless generator must not hang us.
        first = None if answer is None else list(islice(answer, problem.demand + 1))
        channels = {operator.index(channel) for channel in first or ()}
    except Infeasible:
        first = None
    except (Exception, SystemExit) as error:
        raise blame(name, f"failed with {describe_error(error)}") from error
    if first is None:
        raise Infeasible(
            f"The algorithm {quoted(name)} found no room for {counted(problem.demand, 'channel')}, "
            f"though {describe_idle(problem)}; ask for fewer, or choose another algorithm."
        )
    if len(first) != problem.demand or len(channels) != problem.demand:
        raise blame(name, f"did not return exactly {counted(problem.demand, 'distinct channel')}")
    if stray := channels.difference(chain.from_iterable(problem.blocks)):
        raise blame(name, f"chose channel {min(stray)}, which is in no idle block")
    fragments = fragments_of(channels)
    if problem.max_fragments and len(fragments) > problem.max_fragments:
        raise blame(name, f"used {len(fragments)} fragments of {problem.max_fragments} allowed")
    return fragments


def describe_error(error: BaseException) -> str:
    return f"{type(error).__name__} {quoted(error, limit=200)}"


def blame(name: str, fault: str, kind: type[AlgorithmError] = AlgorithmError) -> AlgorithmError:
    return kind(f"The algorithm {quoted(name)} {fault}; fix it, or choose another.")
