"""`guardband evaluate`: the paper's figures, and one more, from seeded draws."""

from collections.abc import Sequence
from functools import partial
from math import isnan
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from guardband.cli.output import cannot_write, prepare_out, printable, stderr, stdout
from guardband_controller.assign import MEMORYLESS, check_algorithm
from guardband_protocol.errors import BadInput, GuardbandError, quoted

if TYPE_CHECKING:
    from guardband.evaluation.estimates import Estimate

MAX_RUNS = 1_000_000


def evaluate(
    runs: Annotated[int, typer.Option(metavar="N", help="Random maps for each point.")] = 1000,
    seed: Annotated[int, typer.Option(metavar="N", help="Same seed, same results.")] = 0,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Folder for results.csv and the figures.")
    ] = Path("evaluation"),
    algorithm: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A plugin to set beside the built-in ones. Repeatable."),
    ] = None,
) -> None:
    """Reproduce the paper's evaluation, with every algorithm on the same random maps.

    \b
    Example:
      guardband evaluate --runs 1000 --out evaluation
    """
    if not 2 <= runs <= MAX_RUNS:
        raise BadInput(f"--runs must be from 2 to {MAX_RUNS:,}, not {quoted(runs)}.")
    algorithms = list(dict.fromkeys([*MEMORYLESS, *(algorithm or ())]))
    for name in algorithms:
        check_algorithm(name)
    prepare_out(out)

    from guardband.evaluation.report import write_report

    estimates = _measure(algorithms, runs, seed)
    _summarise(estimates, algorithms, runs)
    try:
        write_report(estimates, out)
    except OSError as error:
        raise GuardbandError(cannot_write(out, error)) from error
    stdout.print(f"\nWrote results.csv and the figures to {printable(str(out))}")


def _measure(algorithms: Sequence[str], runs: int, seed: int) -> list["Estimate"]:
    from rich.progress import Progress

    from guardband.evaluation.churn import measure_churn
    from guardband.evaluation.paper import SWEEPS, measure_point

    estimates: list[Estimate] = []
    with Progress(console=stderr) as progress:
        for sweep, points in SWEEPS.items():
            task = progress.add_task(f"Against {sweep}", total=runs * len(points))
            for x in points:
                advance = partial(progress.advance, task)
                estimates += measure_point(sweep, x, algorithms, runs, seed, advance)
        task = progress.add_task("Links come and go", total=runs)
        estimates += measure_churn(algorithms, runs, seed, partial(progress.advance, task))
    return estimates


def _summarise(estimates: Sequence["Estimate"], algorithms: Sequence[str], runs: int) -> None:
    from rich.table import Table

    from guardband.evaluation.paper import BAND_SIZE, DEMAND, P_BUSY

    setting = f"M = {BAND_SIZE}, d = {DEMAND}, p_busy = {P_BUSY}"
    stdout.print(f"\n{setting}, {runs:,} runs; 95% intervals:")
    table = Table("algorithm", "efficiency", "new guards", "no room", box=None, pad_edge=False)
    point = [each for each in estimates if (each.sweep, each.x) == ("p_busy", P_BUSY)]
    for name in algorithms:
        table.add_row(printable(name), *(_cell(each) for each in point if each.algorithm == name))
    stdout.print(table)


def _cell(estimate: "Estimate") -> str:
    if isnan(estimate.low):
        return "too few runs"
    return f"{estimate.mean:.3f} ({estimate.low:.3f}–{estimate.high:.3f})"
