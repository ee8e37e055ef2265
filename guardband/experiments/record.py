"""What a run leaves behind: rows of plain values, with the same keys in each row of a table."""

import math
from dataclasses import dataclass, field
from typing import Any

from guardband.experiments.engine import Engine
from guardband.experiments.incumbents import Footprints, changes_of, duty_of
from guardband.sim.scenario import Action
from guardband_controller.causes import TunedTo, word_for
from guardband_controller.events import Decision, Kind
from guardband_protocol.masks import channels_of, describe_channels, guards_of, widen
from guardband_protocol.node_messages import Masks
from guardband_protocol.refusal import Refusal

Row = dict[str, Any]

_PLACED = Kind.GRANTED, Kind.MOVED, Kind.RESUMED, Kind.RESIZED
_FORCED = Kind.MOVED, Kind.SUSPENDED
_OF_NODES = Kind.JOINED, Kind.LEFT, Kind.RETUNED, Kind.SOUNDED, Kind.UNHEARD, Kind.FAILED
_COUNTS = "requests", "refused", "moves", "suspensions", "placements", "new_guards"


@dataclass(frozen=True)
class Result:
    """docs/experiments.md has the keys."""

    summary: Row
    events: list[Row] = field(repr=False)
    series: list[Row] = field(repr=False)
    links: list[Row] = field(repr=False)


@dataclass
class _Link:
    row: Row
    band: str
    demand: int
    channels: int = 0
    is_silenced: bool = False
    """On its way to other channels."""


class Record:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._scenario = engine, engine.scenario
        self._grids = engine.scenario.controller.grids
        self._changes = changes_of(engine.scenario)
        self._coming = next(self._changes, None)
        self._incumbents: dict[int, Footprints] = {}
        self._live: dict[str, _Link] = {}
        self._asked: Row = {}
        self._ordered: Row = {}
        """What the order that is under way says of itself, for its events."""
        self._events, self._series, self._links = list[Row](), list[Row](), list[Row]()
        self._counts = dict.fromkeys(_COUNTS, 0)
        self._at_s = self._on_incumbent_s = self._ended_bits = self._bits_at_last_row = 0.0
        self.row_due_s = min(self._scenario.series_s, self._scenario.seconds)

    def ask(self, action: Action) -> None:
        only_band = next(iter(self._grids)) if len(self._grids) == 1 else None
        self._ordered = {"band": only_band, "link": action.release}
        if setting := action.block or action.unblock:
            grid = self._scenario.grid_for(setting, action.band)
            self._ordered = {"band": grid.name, "channels": list(grid.channels_in(setting))}
        elif action.resize:
            self._ordered |= {"link": action.resize.link, "demand": action.resize.channels}
        elif request := action.request:
            self._counts["requests"] += 1
            self._asked = {
                "link": request.name or f"{request.source}-{request.destination}",
                "source": request.source,
                "destination": request.destination,
                "demand": request.channels,
                "asked_s": round(action.at_s, 6),
                **dict.fromkeys(("granted_s", "ended_s")),
                "moves": 0,
                "on_incumbent_s": 0.0,
                "delivered_bits": 0,
            }
            self._links.append(self._asked)
            self._ordered = {key: self._asked[key] for key in ("link", "demand")}
            self._ordered["band"] = request.band or only_band

    def refuse(self, action: Action, refusal: Refusal) -> None:
        self._catch_up()
        self._counts["refused"] += bool(action.request)
        self._add_event(self._at_s, "refused", refusal.reason, cause=refusal.code, **self._ordered)

    def decide(self, decision: Decision) -> None:
        """Adds its event, and follows the link that it is about. `refuse` has the refusals."""
        kind, name, cause = decision.kind, decision.subject, decision.cause
        if kind is Kind.REFUSED or self._engine.now < 0:
            return
        self._catch_up()
        grid = cause.window.grid if isinstance(cause, TunedTo) else decision.band
        fields: Row = {"band": grid and grid.name, "channels": list(channels_of(decision.channels))}
        if kind is Kind.GRANTED and grid:
            demand = decision.channels.bit_count()
            self._asked |= {"link": name, "demand": demand, "granted_s": round(self._at_s, 6)}
            self._live[name] = _Link(self._asked, grid.name, demand)
        if kind in (Kind.BLOCKED, Kind.UNBLOCKED):
            fields |= self._ordered
        elif name in self._live and kind not in _OF_NODES:
            fields |= self._follow(self._live[name], decision)
        elif name in self._scenario.nodes:
            fields["node"] = name
        self._add_event(
            self._at_s, kind.value, decision.sentence(), cause=word_for(cause), **fields
        )

    def tell(self, masks: Masks) -> None:
        """A source is told to fall silent well before a retune gives its link other channels."""
        for grant in masks.transmit:
            if (link := self._live.get(grant.link)) and link.is_silenced == bool(grant.channels):
                self._catch_up()
                link.is_silenced = not grant.channels

    def add_row(self) -> None:
        """For `row_due_s`."""
        self._catch_up()
        held, bits = list(self._live.values()), self._delivered_bits()
        since_s = self._series[-1]["at_s"] if self._series else 0
        data = guards = busy = 0
        for name, grid in self._grids.items():
            links = self._held_in(name)
            data += links.bit_count()
            guards += guards_of(links, grid.plan.guard, grid.channels).bit_count()
            busy += self._incumbents_in(name).bit_count()
        self._series.append(
            {
                "at_s": self.row_due_s,
                "links": len(held),
                "suspended": sum(not link.channels for link in held),
                "data_channels": data,
                "guard_channels": guards,
                "incumbent_channels": busy,
                "goodput_bps": (bits - self._bits_at_last_row) / (self.row_due_s - since_s),
                **self._counts,
                "on_incumbent_s": self._on_incumbent_s,
            }
        )
        self._bits_at_last_row = bits
        end_s, next_s = self._scenario.seconds, (len(self._series) + 1) * self._scenario.series_s
        self.row_due_s = math.inf if self.row_due_s == end_s else min(round(next_s, 9), end_s)

    def result(self, algorithm: str) -> Result:
        self._catch_up()
        counts, seconds = self._counts, self._scenario.seconds
        for name, link in self._live.items():
            link.row["delivered_bits"] = round(self._engine.air.delivered_bits(name, self._at_s))
        summary = {
            "algorithm": algorithm,
            "seed": self._scenario.seed,
            "seconds": seconds,
            **counts,
            "blocking": counts["refused"] / max(counts["requests"], 1),
            "goodput_bps": self._delivered_bits() / seconds,
            "on_incumbent_s": self._on_incumbent_s,
        }
        return Result(summary, self._events, self._series, self._links)

    def _follow(self, link: _Link, decision: Decision) -> Row:
        kind, name, counts, before = decision.kind, decision.subject, self._counts, link.channels
        fields: Row = {"link": name, "channels": list(channels_of(before))}
        if kind in _FORCED and before:
            link.row["moves"] += 1
            counts["moves"] += 1
            counts["suspensions"] += kind is Kind.SUSPENDED
        if kind in _PLACED and decision.channels:
            link.channels = 0
            fields["new_guards"] = self._new_guards(link.band, decision.channels)
            counts["new_guards"] += fields["new_guards"]
            counts["placements"] += 1
            link.channels, link.demand = decision.channels, decision.channels.bit_count()
        elif kind in (Kind.SUSPENDED, Kind.RELEASED):
            link.channels = 0
        if link.channels != before:
            fields["channels"] = list(channels_of(link.channels))
            fields["previous"] = list(channels_of(before))
        if kind is Kind.RELEASED:
            bits = self._engine.air.delivered_bits(name, self._engine.now)
            link.row |= {"ended_s": round(self._at_s, 6), "delivered_bits": round(bits)}
            self._ended_bits += bits
            self._engine.air.forget(name)
            del self._live[name]
        return fields | {"demand": link.demand}

    def _new_guards(self, band: str, channels: int) -> int:
        grid = self._grids[band]
        taken = self._engine.controller.busy_or_blocked(band) | self._held_in(band)
        guards = guards_of(channels, grid.plan.guard, grid.channels)
        return (guards & ~widen(taken, grid.plan.guard, grid.channels)).bit_count()

    def _held_in(self, band: str) -> int:
        mask = 0
        for link in self._live.values():
            mask |= link.channels if link.band == band else 0
        return mask

    def _incumbents_in(self, band: str) -> int:
        mask = 0
        for footprints in self._incumbents.values():
            mask |= footprints[band].mask if band in footprints else 0
        return mask

    def _delivered_bits(self) -> float:
        air, now = self._engine.air, self._engine.now
        return self._ended_bits + math.fsum(air.delivered_bits(name, now) for name in self._live)

    def _catch_up(self) -> None:
        now = min(self._engine.now, self._scenario.seconds)
        while (change := self._coming) and change.at_s <= now:
            self._pass_time(at_s := max(change.at_s, 0.0))
            before = self._incumbents.get(change.number, {})
            for band in self._grids:
                old, new = (
                    each[band].mask if band in each else 0 for each in (before, change.footprints)
                )
                for kind, how, mask in (
                    ("vanished", "from", old & ~new),
                    ("appeared", "on", new & ~old),
                ):
                    if channels := list(channels_of(mask)):
                        fields = {"band": band, "channels": channels, "cause": "incumbent"}
                        self._add_event(
                            at_s, kind, f"{how} {describe_channels(channels)}", **fields
                        )
            self._incumbents[change.number] = change.footprints
            self._coming = next(self._changes, None)
        self._pass_time(now)

    def _pass_time(self, until_s: float) -> None:
        seconds, self._at_s = until_s - self._at_s, until_s
        for link in self._live.values():
            duties = (
                duty_of(self._scenario.incumbents[number])
                for number, footprints in self._incumbents.items()
                if link.band in footprints and footprints[link.band].mask & link.channels
            )
            if on_s := seconds * max(duties, default=0) * (not link.is_silenced):
                link.row["on_incumbent_s"] += on_s
                self._on_incumbent_s += on_s

    def _add_event(self, at_s: float, kind: str, reason: str, **fields: object) -> None:
        row: Row = {"at_s": round(at_s, 6), "kind": kind, "link": None, "node": None, "band": None}
        row |= {"channels": [], "previous": [], "demand": None, "new_guards": None, "cause": None}
        self._events.append(row | fields | {"reason": reason})
