"""Runs over seeds as means with 95% intervals, and as CSV files."""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple, TextIO

from guardband.evaluation.estimates import Mean
from guardband.experiments.comparison import Trial
from guardband.experiments.record import Result, Row

TABLES = "runs", "links", "events", "series", "summary", "failures"

_CURVE_POINTS = 100


class Metric(NamedTuple):
    title: str
    of: Callable[[Row], float]
    """From a run's summary."""


METRICS = {
    "blocking_percent": Metric("Blocking (%)", lambda run: 100 * run["blocking"]),
    "moves": Metric("Forced moves", lambda run: run["moves"]),
    "new_guards": Metric("New guards", lambda run: run["new_guards"]),
    "new_guards_per_placement": Metric(
        "New guards in a placement", lambda run: run["new_guards"] / max(run["placements"], 1)
    ),
    "goodput_kbps": Metric("Goodput (kbit/s)", lambda run: run["goodput_bps"] / 1e3),
    "on_incumbent_s": Metric("On an incumbent (s)", lambda run: run["on_incumbent_s"]),
}


class Report:
    """Keeps only each run's summary. Its other rows go straight to the folder, if there is one.

    Earlier files there stay as they are until a run has a result.
    """

    def __init__(self, trials: Sequence[Trial], folder: Path | None) -> None:
        self.labels = list(dict.fromkeys(trial.label for trial in trials))
        self.runs: list[Row] = []
        self.failures: list[Row] = []
        self.moves = defaultdict[tuple[str, float], Mean](Mean)
        """So far, by algorithm and time."""
        self._places = {trial: place for place, trial in enumerate(trials)}
        self._early: dict[int, tuple[Trial, Result | str]] = {}
        """They wait for those before them, so that the same runs give the same files."""
        self._open = ExitStack()
        self._files: dict[str, TextIO] = {}
        self._paths = {table: folder / f"{table}.csv" for table in TABLES} if folder else {}
        for path in filter(Path.exists, self._paths.values()):
            path.open("a").close()  # better to fail now than after a run

    def add(self, trial: Trial, outcome: Result | str) -> None:
        self._early[self._places[trial]] = trial, outcome
        while (place := len(self.runs) + len(self.failures)) in self._early:
            self._take(*self._early.pop(place))

    def close(self) -> None:
        with self._open:
            for _, early in sorted(self._early.items()):
                self._take(*early)
            self._write("summary", self.estimates())
            self._write("failures", self.failures)
            for file in self._files.values():
                file.write("algorithm,seed\r\n" * (not file.tell()))  # pandas reads no empty file

    def values(self, label: str, metric: str) -> dict[int, float]:
        """By seed."""
        return {r["seed"]: METRICS[metric].of(r) for r in self.runs if r["algorithm"] == label}

    def estimates(self) -> list[Row]:
        """All algorithms meet the same worlds, so a change is estimated from each seed's pair."""
        rows = []
        for metric in METRICS:
            first = self.values(self.labels[0], metric)
            for label in self.labels:
                own = self.values(label, metric)
                changes = [own[s] - first[s] for s in own if s in first and label != self.labels[0]]
                keys = "mean", "low", "high", "change", "change_low", "change_high"
                figures = *_estimate(own.values(), least=0), *_estimate(changes)
                named = {"algorithm": label, "metric": metric, "runs": len(own)}
                rows.append(named | dict(zip(keys, figures, strict=True)))
        return rows

    def _take(self, trial: Trial, outcome: Result | str) -> None:
        whose = {"algorithm": trial.label, "seed": trial.seed}
        if isinstance(outcome, str):
            self.failures.append(whose | {"error": outcome})
            return
        if not self.runs:
            self._replace_files()
        self.runs.append(outcome.summary | whose)
        self._write("runs", self.runs[-1:])
        for table in ("links", "events", "series"):
            self._write(table, (whose | row for row in getattr(outcome, table)))
        for row in outcome.series[:: -math.ceil(len(outcome.series) / _CURVE_POINTS) or 1]:
            self.moves[trial.label, row["at_s"]].add(row["moves"])

    def _replace_files(self) -> None:
        for table, path in self._paths.items():
            file = path.open("w", encoding="utf-8", newline="")
            self._files[table] = self._open.enter_context(file)

    def _write(self, table: str, rows: Iterable[Row]) -> None:
        if file := self._files.get(table):
            writer, has_titles = csv.writer(file), file.tell() > 0
            for row in rows:
                if not has_titles:
                    has_titles = bool(writer.writerow(row))
                writer.writerow(map(_cell, row.values()))
            file.flush()


def _cell(value: object) -> object:
    return " ".join(map(str, value)) if isinstance(value, list) else value


def _estimate(values: Iterable[float], least: float = -math.inf) -> list[float | None]:
    """None is what too few runs cannot give."""
    mean = Mean()
    for value in values:
        mean.add(value)
    return [None if math.isnan(x) else max(x, least) for x in (mean.value, *mean.interval())]
