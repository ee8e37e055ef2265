"""A testbed's controller, from Python."""

import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

from guardband.live.bands import bands_of, find_band, grid_of, narrowed
from guardband.placings import bears_on, placing_of
from guardband.talk import EarlierRelease, Talk, build
from guardband_protocol.bands import MAX_BAND_CHANNELS, band_of, is_in_hertz
from guardband_protocol.errors import BadInput, ControllerError, quoted
from guardband_protocol.fields import MAX_HISTORY_PAGE, MAX_NAME_LENGTH, check_name
from guardband_protocol.masks import fragments_of, parse_channel_setting
from guardband_protocol.operator_messages import (
    BackupReply,
    Block,
    Calibrate,
    Decision,
    Defragment,
    Defragmentation,
    Demand,
    Done,
    GetBackup,
    GetHistory,
    GetPaths,
    GetStatus,
    HistoryReply,
    Link,
    NodeBaseline,
    PathsReply,
    Power,
    RadioPath,
    Release,
    Request,
    Resize,
    Sounding,
    Status,
    StatusReply,
    TakeBaseline,
)
from guardband_protocol.plan import MAX_CHANNELS
from guardband_protocol.sharing import Entry, Reservation, Schedule
from guardband_protocol.sharing_messages import (
    MAX_SCHEDULE_PAGE,
    Book,
    Extend,
    GetSchedule,
    Reserve,
    Resume,
    ScheduleReply,
    Stop,
    TreatNode,
)
from guardband_protocol.summary import Summary
from guardband_protocol.times import Duration, Moment, parse_duration, parse_moment
from guardband_protocol.waveform import DEFAULT_MCS

Holding = Link | Reservation | str

_BACK = "-back"
_EXPLAIN_TRIES = 3


@dataclass(frozen=True)
class LinkBatch:
    links: list[Link]
    optimal: bool
    """Whether no other assignment needs fewer new guards."""


@dataclass(frozen=True)
class Explanation:
    link: Link
    """With its `budget`, once its destination has heard its source."""
    placed: Decision | None
    """The decision that gave it its channels or left it without, if among the latest thousand."""


class Client:
    """Each call returns once the radios have confirmed it. A client serves one thread.

    `url`, `keys` and `operator` default to GUARDBAND_CONTROLLER, GUARDBAND_KEYS and
    GUARDBAND_OPERATOR.
    """

    def __init__(
        self,
        url: str | None = None,
        *,
        keys: str | Path | None = None,
        operator: str | None = None,
        insecure: bool = False,
        timeout_s: float = 20.0,
    ) -> None:
        self._talk = Talk(url, keys, operator, insecure, timeout_s)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connection. Links stay until they are released."""
        self._talk.close()

    def request(
        self,
        source: str,
        destination: str,
        channels: int | None = None,
        *,
        rate: float | str | None = None,
        name: str | None = None,
        mcs: str = DEFAULT_MCS,
        max_fragments: int | None = None,
        algorithm: str | None = None,
        duration: Duration | None = None,
        until: Moment | None = None,
        at: Moment | None = None,
        priority: int = 0,
        power: Power = "auto",
        make_room: bool = False,
        band: str | None = None,
    ) -> Link:
        """A new one-way link of `channels`, or of enough of them for `rate` bits a second.

        With `at` it is booked, and this returns at once. With `make_room`, other links are moved
        if that lets it in. With the `mcs` "auto" and a `rate`, it is resized as its path changes.
        Without a `band`, it gets the first that both nodes reach, and that has room.
        """
        demand = {"source": source, "destination": destination, "channels": channels, "rate": rate}
        demand |= {"name": name, "mcs": mcs, "max_fragments": max_fragments, "power": power}
        return self.request_batch(
            [demand],
            algorithm=algorithm,
            duration=duration,
            until=until,
            at=at,
            priority=priority,
            make_room=make_room,
            band=band,
        ).links[0]

    def request_both_ways(
        self, source: str, destination: str, channels: int | None = None, **options: Any
    ) -> LinkBatch:
        """A link and its opposite, of the same size, both or neither.

        `options` are those of `request`. With a `name`, the opposite is NAME-back.
        """
        own = {key: options.pop(key) for key in Demand.model_fields if key in options}
        there = {"source": source, "destination": destination, "channels": channels} | own
        back = there | {"source": destination, "destination": source}
        if own.get("name") is not None:
            stem = check_name(own["name"], "link")[: MAX_NAME_LENGTH - len(_BACK)]
            back["name"] = stem + _BACK
        return self.request_batch([there, back], **options)

    def request_batch(
        self,
        demands: Iterable[Mapping[str, Any]],
        *,
        algorithm: str | None = None,
        duration: Duration | None = None,
        until: Moment | None = None,
        at: Moment | None = None,
        priority: int = 0,
        make_room: bool = False,
        band: str | None = None,
    ) -> LinkBatch:
        """Several links, all or none. Each demand holds arguments of `request`."""
        if isinstance(demands, Mapping):
            raise BadInput("request_batch takes a list of demands; put this one in a list.")
        checked = [_demand(demand) for demand in demands]
        terms = wish(duration, until, at, priority) | ({"make_room": True} if make_room else {})
        if band is not None:
            terms |= {"type": "book-in-band", "band": check_name(band, "band")}
        if terms:
            done = self._talk.ask(build(Book, demands=checked, algorithm=algorithm, **terms), Done)
        else:
            done = self._talk.ask(build(Request, demands=checked, algorithm=algorithm), Done)
        return LinkBatch(done.links, done.optimal)

    def reserve(
        self,
        width: float | str,
        *,
        name: str | None = None,
        duration: Duration | None = None,
        until: Moment | None = None,
        at: Moment | None = None,
        priority: int = 0,
        band: str | None = None,
        center: float | str | None = None,
        raster: float | str | None = None,
        duplex: float | str | None = None,
        carrier: str | None = None,
    ) -> Reservation:
        """One run of channels, at least `width` hertz wide, for a program that is not ours.

        It is centred at `center`, or on a multiple of `raster`. With `duplex`, a second run is held
        that far above it, or below. A `carrier` such as "lte-7" or "nr-78" brings its own of both.
        """
        name = name if name is None else check_name(name, "reservation")
        terms = wish(duration, until, at, priority) | place(band, center, raster, duplex, carrier)
        order = build(Reserve, width=width, name=name, **terms)
        return self._talk.ask(order, Done).reservations[0]

    def extend(
        self, link: Holding, duration: Duration | None = None, *, until: Moment | None = None
    ) -> Link | Reservation:
        """Moves the end: later by `duration`, or to `until`."""
        if duration is None and until is None:
            raise BadInput("Say how far to extend it; give a duration (--for) or an end (--until).")
        done = self._talk.ask(build(Extend, link=_name_of(link), **wish(duration, until)), Done)
        return done.links[0] if done.links else done.reservations[0]

    def resize(
        self, link: Link | str, channels: int | None = None, *, rate: float | str | None = None
    ) -> Link:
        resize = build(Resize, link=_name_of(link), channels=channels, rate=rate)
        return self._talk.ask(resize, Done).links[0]

    def release(self, link: Holding) -> None:
        self._talk.ask(build(Release, link=_name_of(link)), Done)

    def release_both_ways(self, link: Link | LinkBatch | str) -> list[str]:
        """Ends a link and its opposite, and returns their names."""
        name = _name_of(link.links[0] if isinstance(link, LinkBatch) else link)
        links: Sequence[Link | Entry] = self.status().links
        if all(each.name != name for each in links):
            with suppress(EarlierRelease):
                links = [each for each in self.schedule().bookings if each.kind == "link"]
        names = [name, _opposite(name, links)]
        for each in names:
            self.release(each)
        return names

    def block(self, channels: Iterable[int] | str, *, band: str | None = None) -> None:
        """Treats channels, such as [3, 4], "3-5,9" or "903M:904M", as busy until `unblock`."""
        self._set_blocked(channels, band, True)

    def unblock(self, channels: Iterable[int] | str, *, band: str | None = None) -> None:
        self._set_blocked(channels, band, False)

    def defragment(self, *, dry_run: bool = False) -> Defragmentation:
        """Repacks running links, and returns once they all are on the air again."""
        outcome = self._talk.ask(build(Defragment, dry_run=dry_run), Done).defragmentation
        assert outcome is not None
        return outcome

    def explain(self, link: Link | str) -> Explanation:
        name = _name_of(link)
        decisions = self.history(last=MAX_HISTORY_PAGE)
        for _ in range(_EXPLAIN_TRIES):  # it may move between two questions
            found = self._link(name)
            since = self.history(after=decisions[-1].number if decisions else 0)
            if not any(bears_on(name, each) for each in since):
                return Explanation(found, placing_of(found, decisions))
            decisions += since
        return Explanation(found, None)

    def stop(self, reason: str | None = None) -> list[Reservation]:
        """Returns once the testbed is silent, with the reservations that it cannot silence."""
        return self._talk.ask(build(Stop, reason=reason), Done).reservations

    def resume(self) -> None:
        self._talk.ask(build(Resume), Done)

    def ignore_node(self, node: str) -> None:
        """Lets what it senses count for nothing, until it is trusted again."""
        self._treat(node, "ignore")

    def trust_node(self, node: str) -> None:
        self._treat(node, "trust")

    def forget_node(self, node: str) -> None:
        """Takes a node that is offline, and in no link or booking, off the list."""
        self._treat(node, "forget")

    def schedule(self, *, first: int | None = None) -> Schedule:
        """What is held now, and all the bookings or the `first` few."""
        if first is not None and first < 1:
            raise BadInput(f"Ask for the first 1 or more bookings, not {first}.")
        limit = min(first or MAX_SCHEDULE_PAGE, MAX_SCHEDULE_PAGE)
        whole = page = self._talk.ask(build(GetSchedule, limit=limit), ScheduleReply).schedule
        bookings = list(page.bookings)
        while len(page.bookings) == limit and (first is None or len(bookings) < first):
            question = build(GetSchedule, after=(bookings[-1].starts_at, bookings[-1].name))
            page = self._talk.ask(question, ScheduleReply).schedule
            bookings += page.bookings
        return Schedule(current=whole.current, bookings=bookings[:first])

    def status(self, *, band: str | None = None) -> Status:
        """Of all bands, or as if there were only that one."""
        status = self._talk.ask(build(GetStatus, knows_bands=True), StatusReply).status
        return status if band is None else narrowed(status, band)

    def calibrate(self, *nodes: str) -> list[Sounding]:
        """Sounds these nodes in turn, or all that can be. `status` and `paths` have the results."""
        names = [check_name(node, "node") for node in nodes]
        return self._talk.ask(build(Calibrate, nodes=names), Done).soundings

    def baseline(self, *nodes: str, forget: bool = False) -> list[NodeBaseline]:
        """Records the steady lines that these nodes, or all, hear now as their own spurs."""
        names = [check_name(node, "node") for node in nodes]
        return self._talk.ask(build(TakeBaseline, nodes=names, forget=forget), Done).baselines

    def paths(self) -> list[RadioPath]:
        """Who has heard whom, and how well."""
        return self._talk.ask(build(GetPaths), PathsReply).paths

    def history(self, *, after: int = 0, last: int | None = None) -> list[Decision]:
        """The decisions numbered above `after`, or the `last` few of those; oldest first."""
        if last is not None and last < 1:
            raise BadInput(f"Ask for the last 1 or more decisions, not {last}.")
        if last is not None and last <= MAX_HISTORY_PAGE:
            latest = self._talk.ask(build(GetHistory, limit=last), HistoryReply).decisions
            return [decision for decision in latest if decision.number > after]
        decisions = list(self._decisions_after(after))
        return decisions[-last:] if last else decisions

    def backup(self, file: str | Path) -> Summary:
        """Saves the controller's state in a file on this machine, for `guardband restore`."""
        from guardband_controller.state.backup import save

        try:
            image = self._talk.ask(build(GetBackup), BackupReply).image
        except EarlierRelease:
            raise ControllerError(
                "This controller is of a release that gives no backups; "
                "run 'guardband backup FILE --state STATE' on its machine."
            ) from None
        return save(zlib.decompress(image), "The controller's state", Path(file))

    def _link(self, name: str) -> Link:
        found = next((each for each in self.status().links if each.name == name), None)
        if found is None:
            raise BadInput(
                f"There is no link {name} now, and reservations and bookings have no budget; "
                "'guardband status' lists the links."
            )
        return found

    def _set_blocked(self, channels: Iterable[int] | str, band: str | None, blocked: bool) -> None:
        if is_in_hertz(channels):
            band, channels = self._touched_by(str(channels), band)
        listed = parse_channel_setting(channels, MAX_BAND_CHANNELS)
        fields: dict[str, Any] = {"channels": listed}
        if band is not None or max(listed, default=0) >= MAX_CHANNELS:
            runs = [(run[0], run[-1]) for run in fragments_of(listed)]
            fields = {"type": "block-in-band", "channels": (), "runs": runs}
            fields["band"] = band and check_name(band, "band")
        self._talk.ask(build(Block, blocked=blocked, **fields), Done)

    def _touched_by(self, frequencies: str, band: str | None) -> tuple[str | None, tuple[int, ...]]:
        """The band that they lie in, and its channels."""
        status = self.status()
        grids = list(map(grid_of, bands_of(status) if band is None else [find_band(status, band)]))
        grid = band_of(frequencies, grids) if grids[1:] else grids[0]
        return grid.name if status.bands else None, grid.channels_in(frequencies)

    def _decisions_after(self, number: int) -> Iterator[Decision]:
        while True:
            page = self._talk.ask(build(GetHistory, after=number), HistoryReply).decisions
            yield from page
            if len(page) < MAX_HISTORY_PAGE:
                return
            number = page[-1].number

    def _treat(self, node: str, treatment: Literal["ignore", "trust", "forget"]) -> None:
        self._talk.ask(build(TreatNode, node=check_name(node, "node"), treatment=treatment), Done)


def wish(
    duration: Duration | None, until: Moment | None, at: Moment | None = None, priority: int = 0
) -> dict[str, Any]:
    """The fields of a `Wish` that differ from its defaults."""
    if duration is not None and until is not None:
        raise BadInput("Give either a duration (--for) or an end (--until), not both.")
    fields: dict[str, Any] = {"priority": priority} if priority else {}
    if at is not None:
        fields["at"] = parse_moment(at)
    if duration is not None:
        fields["for_s"] = parse_duration(duration)
    if until is not None:
        fields["until"] = parse_moment(until, on_day_of=fields.get("at"))
    return fields


def place(
    band: str | None,
    center: float | str | None,
    raster: float | str | None,
    duplex: float | str | None,
    carrier: str | None,
) -> dict[str, Any]:
    """The fields of a `Reserve` that say where, if any do."""
    band = band if band is None else check_name(band, "band")
    fields = {
        "band": band,
        "center": center,
        "raster": raster,
        "duplex": duplex,
        "carrier": carrier,
    }
    given = {key: value for key, value in fields.items() if value is not None}
    return given | {"type": "reserve-in-band"} if given else {}


def _name_of(link: Holding) -> str:
    return link.name if isinstance(link, Link | Reservation) else check_name(link, "link")


def _opposite(name: str, links: Sequence[Link | Entry]) -> str:
    """Among its owner's, the one that was asked for with it, or else the only lone one."""
    if (link := next((each for each in links if each.name == name), None)) is None:
        raise BadInput(f"There is no link {name}; 'guardband schedule' lists them.")
    own = [each for each in links if each.owner == link.owner]
    way = link.source, link.destination
    opposites = [each for each in own if (each.destination, each.source) == way]
    paired = {each.starts_at for each in own if (each.source, each.destination) == way}
    twins = [each for each in opposites if each.starts_at == link.starts_at] or [
        each for each in opposites if each.starts_at not in paired
    ]
    if not twins:
        raise BadInput(
            f"The owner of {name} has no link from {link.destination} to {link.source} "
            "that goes with it; release it by itself."
        )
    if len(twins) > 1:
        names = ", ".join(each.name for each in twins)
        raise BadInput(f"Several links go back from {name} ({names}); release each by its name.")
    return twins[0].name


def _demand(fields: Mapping[str, Any]) -> Demand:
    if unknown := [key for key in fields if key not in Demand.model_fields]:
        known = ", ".join(Demand.model_fields)
        raise BadInput(f"A demand has no key {quoted(unknown[0])}; its keys are {known}.")
    for key, what in (("source", "node"), ("destination", "node"), ("name", "link")):
        if fields.get(key) is not None:
            check_name(fields[key], what)
    return build(Demand, **fields)
