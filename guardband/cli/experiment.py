"""`guardband sim` in simulated time, over seeds and algorithms."""

import signal
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn
from rich.table import Column, Table

from guardband.cli.output import (
    cannot_write,
    prepare_out,
    print_json,
    printable,
    stderr,
    stdout,
    warn,
)
from guardband.experiments.comparison import Trial, checked_algorithms, run_all
from guardband.experiments.record import Row
from guardband.experiments.report import METRICS, TABLES, Report
from guardband.experiments.simulation import checked_scenario, checked_seed, doubt_about
from guardband.experiments.workers import STOP_SIGNALS
from guardband.sim.scenario import Scenario
from guardband_protocol.errors import BadInput, GuardbandError, quoted

MAX_SEEDS = 10_000

_FIGURES = "comparison.png", "comparison.pdf"


def experiment(
    path: Path,
    seed: int | None,
    seeds: int | None,
    air: str,
    algorithms: Sequence[str],
    out: Path | None,
    *,
    as_json: bool,
) -> None:
    scenario = checked_scenario(path, air, warn)
    chosen = _seeds(scenario, seed, seeds)
    algorithms = checked_algorithms(algorithms or [scenario.controller.algorithm])
    trials = [Trial(algorithm, seed) for seed in chosen for algorithm in algorithms]
    if out:
        prepare_out(out)
    for number in STOP_SIGNALS:
        if signal.getsignal(number) is signal.SIG_DFL:  # and not ignored, as under nohup
            signal.signal(number, signal.default_int_handler)
    try:
        with closing(Report(trials, out)) as report:
            is_whole = _run(scenario, air, trials, report)
    except OSError as error:
        raise GuardbandError(cannot_write(out, error) if out else f"{error}.") from error
    count = len({run["seed"] for run in report.runs})
    title = f"{count:,} seed{'s' * (count > 1)} of {scenario.seconds:g} s, on {air}"
    if report.failures:
        title += f", without the {len(report.failures):,} of {len(trials):,} runs that failed"
    if as_json:
        print_json(
            {"runs": report.runs, "summary": report.estimates(), "failures": report.failures}
        )
    elif report.runs:
        _show(report, title)
    if out and report.runs:
        from guardband.plots.comparison import plot_comparison

        plot_comparison(report, title, [out / name for name in _FIGURES])
        stderr.print(printable(f"Wrote {len(TABLES)} CSV files and {_FIGURES[0]} to {out}"))
    if not is_whole:
        stderr.print(f"Stopped after {len(report.runs):,} of {len(trials):,} runs.")
        raise KeyboardInterrupt
    if report.failures:
        kept = ", and the others' results are kept" * bool(report.runs)
        raise GuardbandError(f"{len(report.failures):,} of {len(trials):,} runs failed{kept}.")


def _seeds(scenario: Scenario, seed: int | None, count: int | None) -> Sequence[int]:
    if count is None:
        return [scenario.seed if seed is None else checked_seed(seed)]
    if seed is not None:
        raise BadInput("Give --seed for one run, or --seeds for many, and not both.")
    if not 1 <= count <= MAX_SEEDS:
        raise BadInput(f"--seeds must be from 1 to {MAX_SEEDS:,}, not {quoted(count)}.")
    return range(count)


def _run(scenario: Scenario, air: str, trials: Sequence[Trial], report: Report) -> bool:
    """False if it was interrupted."""
    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn()
    tenth, has_warned = max(len(trials) // 10, 1), False
    try:
        with (
            Progress(*columns, console=stderr, disable=not stderr.is_terminal) as progress,
            closing(run_all(scenario, air, trials)) as outcomes,
        ):
            task = progress.add_task("Runs", total=len(trials))
            for done, (trial, outcome) in enumerate(outcomes, 1):
                report.add(trial, outcome)
                progress.advance(task)
                if isinstance(outcome, str):
                    stderr.print(f"error: {printable(outcome)}", style="red")
                elif not has_warned and (doubt := doubt_about(outcome)):
                    has_warned = True
                    warn(doubt)
                if not stderr.is_terminal and done % tenth == 0:  # as in a batch job's log
                    stderr.print(f"{done:,} of {len(trials):,} runs are done.")
    except KeyboardInterrupt:
        return False
    return True


def _show(report: Report, title: str) -> None:
    estimates, first = report.estimates(), printable(report.labels[0])
    means, changes = _table(report.labels), _table(report.labels[1:])
    for name, metric in METRICS.items():
        row = [each for each in estimates if each["metric"] == name]
        means.add_row(metric.title, *(_cell(each, "mean", "high", "") for each in row))
        changes.add_row(metric.title, *(_cell(e, "change", "change_high", "+") for e in row[1:]))
    counts = [each["runs"] for each in estimates[: len(report.labels)]]
    means.add_row("Runs", *map(str, counts))
    stdout.print(f"{title}. Means{', with 95% intervals' * (max(counts) > 1)}:", means, sep="\n")
    if len(report.labels) > 1:
        stdout.print(f"\nAgainst {first}, seed by seed:", changes, sep="\n")


def _table(labels: Sequence[str]) -> Table:
    columns = (Column(printable(each), justify="right", overflow="fold") for each in labels)
    return Table("", *columns, box=None, pad_edge=False)


def _cell(estimate: Row, middle: str, high: str, sign: str) -> str:
    if (mean := estimate[middle]) is None:
        return "no runs"
    margin = None if estimate[high] is None else estimate[high] - mean
    size = abs(mean) + (margin or 0)
    digits = 0 if size >= 100 else 1 if size >= 10 else 2
    return f"{mean:{sign},.{digits}f}" + ("" if margin is None else f" ± {margin:,.{digits}f}")
