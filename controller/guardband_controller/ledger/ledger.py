"""The ledger of links, and the steps by which one changes its channels.

1. Receiver first. The destination confirms new channels before the source may use them, and
   decodes the old ones too until they are off the air. A silent source has nothing to lose by
   hearing of them at once, so there only the lease waits, which saves a round trip.
2. Break before make. Channels that a source was told to leave stay on hold until it confirms, or
   until the last lease that covered them has surely run out.

So a link occupies its granted channels, what its source was last told, and its holds. Whoever
chooses channels keeps a guard away from all that other links occupy, and further where a
source's frequency is in doubt. A sounding is kept like a link that has no destination to wait for,
and a reservation like one whose two ends are its holder. Under spatial reuse, links that are
isolated from each other keep no distance at all.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from math import inf

from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.effects import Effects, LinkRecord
from guardband_controller.ledger.holdings import Hold, Link, Vacated
from guardband_controller.nodes.holders import Holder
from guardband_controller.nodes.roster import Node
from guardband_controller.occupancy.footprints import Footprint
from guardband_controller.occupancy.isolation import Isolation, Pair, Sharing
from guardband_protocol.calibration import Guidance
from guardband_protocol.masks import channels_of, guards_of, widen
from guardband_protocol.node_messages import Grant, Lease
from guardband_protocol.plan import BandPlan
from guardband_protocol.waveform import DEFAULT_MCS, FIRST_MCS_NAMES

_SOUNDING_MCS = "bpsk-1/2"
_ABANDONED_S = 10.0


class Grants:
    def __init__(
        self,
        plan: BandPlan,
        frequencies: Frequencies,
        isolation: Isolation,
        effects: Effects,
        guide: Callable[[Node, float], Guidance | None],
        cooling_s: Callable[[], float],
    ) -> None:
        self._plan = plan
        self._frequencies = frequencies
        self.isolation = isolation
        self._guide = guide
        self._cooling_s = cooling_s
        self._effects = effects
        self.links: dict[str, Link] = {}
        self.layout = 0
        """Changes whenever a link gets other channels."""
        self.starts_wait = False
        """Whether sources are yet to be turned down, for links that are about to start."""
        self.released: list[Link] = []
        """Links that are gone but for their holds."""
        self.vacated: list[Vacated] = []
        self.sounding: Link | None = None
        self.by_node: defaultdict[str, list[Link]] = defaultdict(list)
        self._changing: dict[Link, None] = {}
        self._lapsed: list[Link] = []
        self._abandoned: dict[int, float] = {}
        """Channels whose source may long have been silent, and until when that matters."""

    def add(self, link: Link) -> None:
        self.links[link.record.name] = link
        for node in link.ends:
            self.by_node[node.name].append(link)

    @property
    def is_cooling(self) -> bool:
        return any(each.is_cooling for each in self.vacated)

    def sounding_nodes(self) -> set[str]:
        """Those whose soundings may be on the air."""
        pairs = [link.pair for link in (*self.released, self.sounding) if link]
        return {each.source for each in pairs if each.is_sounding}

    def reservations(self) -> list[Link]:
        return [link for link in self.links.values() if not link.record.source]

    def is_linked(self, node: str) -> bool:
        return bool(self.by_node.get(node))

    def is_source(self, node: str) -> bool:
        return any(link.sending and link.source.name == node for link in self.by_node[node])

    def restore(self, link: Link) -> None:
        """Adds a link from before a restart, whose source may be on the air."""
        link.sending, link.power.is_known = link.channels, not link.channels
        if not link.channels:
            link.suspended_because = "it was suspended when the controller restarted"
            link.had_outage = True
        self.add(link)
        self._refresh(link, link.source)
        self._refresh(link, link.destination)

    def retune(self, link: Link, channels: int, *, demand: int | None = None) -> None:
        """Grants other channels. The source keeps its old ones until the destination is ready."""
        record = link.record
        claim = channels * record.keeps_claim if channels else record.claim
        self.amend(
            link, replace(record, channels=channels, demand=demand or record.demand, claim=claim)
        )
        link.destination_epoch = self._refresh(link, link.destination)
        link.power.unexplained, link.power.steady_from, link.hushed = 0.0, inf, False
        self.layout += 1
        self._changing[link] = None

    def amend(self, link: Link, record: LinkRecord) -> None:
        link.record = self._effects.change.links[record.name] = record

    def silence(self, link: Link) -> None:
        self._tell_source(link, 0)
        link.lapsed = False

    def lapse(self, link: Link) -> None:
        if not link.lapsed:
            self._lapsed, link.lapsed = [*self.lapsed(), link], True

    def lapsed(self) -> list[Link]:
        self._lapsed = [link for link in self._lapsed if link.lapsed]
        return self._lapsed

    def release(self, link: Link) -> None:
        del self.links[link.record.name]
        self._effects.change.links[link.record.name] = None
        for node in link.ends:
            self.by_node[node.name].remove(link)
        self._retire(link)

    def start_sounding(self, name: str, source: Node, channels: int, now: float) -> Link:
        size = channels.bit_count()
        record = LinkRecord(name, source.name, source.name, size, _SOUNDING_MCS, 1, None, channels)
        self.sounding = Link(record, source, source, now, sending=channels, offered_at=now)
        self._refresh(self.sounding, source)
        return self.sounding

    def end_sounding(self) -> None:
        sounding, self.sounding = self.sounding, None
        assert sounding is not None
        self._retire(sounding)

    def advance(self, now: float) -> bool:
        """Takes the steps that confirmations and time allow.

        Says whether channels came free, a link may be heard on others, or one has lapsed.
        """
        freed, retuned, lapsed = False, False, len(self.lapsed())
        for link in list(self._changing):
            ready = link.destination.applied >= link.destination_epoch and not self.starts_wait
            wanted = 0 if link.is_leaving or link.makes_way else link.channels
            if link.sending != wanted and (ready or not link.sending):
                # Its new channels must be in the footprint before any report shows them.
                retuned |= bool(wanted and (link.sending or self.isolation.enabled))
                # Or offers that follow each other unanswered would never be overdue.
                if not link.is_on_offer:
                    link.offered_at = now
                self._tell_source(link, wanted)
                link.withheld = not ready
                if any(link.channels & lost for lost, end in self._abandoned.items() if now < end):
                    self.lapse(link)
            elif link.withheld and ready:
                link.withheld, retuned = False, True
                if link.is_overdue(now):
                    self.lapse(link)
                elif link.source.applied >= link.source_epoch:
                    self.renew(link.source, now)  # or it would wait for its next heartbeat
            holds = [hold for hold in link.holds if not self._is_over(hold, link.source, now)]
            if len(holds) < len(link.holds):
                if link.record.is_reservation:
                    left = [hold for hold in link.holds if hold not in holds]
                    self.vacated += [Vacated(link.record, hold.channels, now) for hold in left]
                else:
                    self._note_abandoned(link, holds, now)
                link.holds, freed = holds, True
                self._refresh(link, link.destination)
            if link.sending == link.channels and not (link.holds or link.withheld):
                del self._changing[link]
        self.released = [link for link in self.released if link.holds]
        for each in self.vacated:
            if each.is_cooling and now >= each.at + self._cooling_s():
                each.is_cooling, freed = False, True
        return freed or retuned or len(self.lapsed()) > lapsed

    def renew(self, node: Node, now: float, *, with_masks: bool = False) -> None:
        """Answers the node's latest heartbeat. A second answer ends no later than the first."""
        if node.session is None or node.sequence < 0:
            return
        links = self.by_node[node.name]
        links = [*links, self.sounding] if self.sounding else links
        lease = Lease(
            session=node.session,
            sequence=node.sequence,
            epoch=node.epoch,
            masks=node.masks() if with_masks else None,
            withheld=tuple(
                link.record.name
                for link in links
                if (link.withheld or link.lapsed) and link.source is node
            ),
            guidance=self._guide(node, now),
        )
        self._effects.replies.append((node.peer, lease))

    def closed_to(
        self, ends: Pair, *, except_by: Link | None = None, once_corrected: bool = False
    ) -> int:
        """What others occupy, and the distance beyond a guard that this source must keep."""
        closed, count, in_doubt = 0, self._plan.channels, self._frequencies.in_doubt
        source, reuse = ends.source, self.isolation.enabled
        for link in self.on_record():
            if link is not except_by and not (reuse and self._may_lie_on(ends, link, except_by)):
                other, occupied = link.record.source, link.occupied
                if source in in_doubt or other in in_doubt:
                    apart = self._frequencies.apart(source, other, once_corrected=once_corrected)
                    occupied = widen(occupied, apart, count)
                closed |= occupied
        for each in self.vacated:
            if each.is_cooling:
                closed |= widen(each.channels, self._frequencies.stray(source), count)
        return closed

    def hinders_jump(self, link: Link, channels: int) -> bool:
        """Whether its source's next correction could take these channels too near another's.

        Sources that agree lie close together, and do not take their corrections at one instant.
        """
        source, plan = link.record.source, self._plan
        return self._frequencies.is_due_to_jump(source) and bool(
            widen(channels, plan.guard, plan.channels) & self.closed_to(link.pair, except_by=link)
        )

    def footprint(self) -> Footprint:
        data = opaque = reserved = 0
        guard, count, sources = self._plan.guard, self._plan.channels, set()
        for link in self.on_record():
            source, audible = link.source, link.audible
            if link.record.is_reservation:
                reserved |= audible
            elif link.occupied:
                sources.add(source.name)
                if source.name in self._frequencies.in_doubt:
                    audible = widen(audible, self._frequencies.stray(source.name), count)
                if source.radio and source.radio.pauses:
                    data |= audible
                else:
                    opaque |= audible
        carriers_hz = self._frequencies.carriers_hz(sources)
        guards = guards_of(data | reserved, guard, count)
        sharings = frozenset(
            Sharing(
                widen(one.audible, guard, count) & widen(other.audible, guard, count),
                one.pair,
                other.pair,
            )
            for one, other in self.overlapping()
        )
        opaque = widen(opaque, guard, count) | reserved
        return Footprint(data, guards, opaque, carriers_hz, sharings)

    def overlapping(self, *, in_any_mode: bool = False) -> list[tuple[Link, Link]]:
        """Those that are nearer than a guard. The second is the lower in priority, or the later."""
        if not (self.isolation.enabled or in_any_mode):
            return []
        links = sorted(
            (*self.links.values(), *self.released), key=lambda link: -link.record.priority
        )
        near = [widen(link.occupied, self._plan.guard, self._plan.channels) for link in links]
        pairs, taken = [], 0
        for place, link in enumerate(links):
            if (occupied := link.occupied) & taken:
                pairs += [(links[index], link) for index in range(place) if near[index] & occupied]
            taken |= near[place]
        return pairs

    def on_record(self) -> Iterator[Link]:
        yield from self.links.values()
        yield from self.released
        if self.sounding:
            yield self.sounding

    def _may_lie_on(self, ends: Pair, link: Link, asker: Link | None) -> bool:
        if ends.is_sounding:
            return link.makes_way and not (link.sending or link.holds)
        if link.pair.is_sounding:
            return asker is not None and asker.makes_way
        return self.isolation.separates(ends, link.pair)

    def _retire(self, link: Link) -> None:
        link.record, link.departure = replace(link.record, channels=0), None
        self.silence(link)
        self.released.append(link)

    def _note_abandoned(self, link: Link, remaining: list[Hold], now: float) -> None:
        self._abandoned = {lost: end for lost, end in self._abandoned.items() if now < end}
        if now > link.vouched_until and link.is_overdue(now):
            for hold in {*link.holds} - {*remaining}:
                self._abandoned[hold.channels] = now + _ABANDONED_S

    def _is_over(self, hold: Hold, source: Node, now: float) -> bool:
        return source.applied >= hold.source_epoch or now >= hold.until or not source.online

    def _tell_source(self, link: Link, channels: int) -> None:
        before, audible = link.sending, link.may_be_leased
        link.sending, link.withheld = channels, False
        link.source_epoch, link.power.steady_from = self._refresh(link, link.source), inf
        if channels:
            link.offered_epoch = link.source_epoch
        if before:
            # Leases from now on name the new epoch, so none can outlast those already given.
            link.holds.append(Hold(before, link.source_epoch, link.source.silent_by, audible))
        self._refresh(link, link.destination)
        self._changing[link] = None

    def _refresh(self, link: Link, node: Node) -> int:
        """Publishes the node's masks if they have changed. Returns their epoch."""
        if isinstance(node, Holder):
            return node.tell(link.sending)
        links = self.by_node[node.name]
        transmit = tuple(self._source_view(link) for link in links if link.source is node)
        if self.sounding and self.sounding.source is node:
            transmit += (self._source_view(self.sounding).model_copy(update={"sounding": True}),)
        receive = tuple(self._destination_view(link) for link in links if link.source is not node)
        if (transmit, receive) != (node.transmit, node.receive):
            node.transmit, node.receive, node.epoch = transmit, receive, node.epoch + 1
            if node.session is not None:
                self._effects.publications[node.name] = node.masks()
        return node.epoch

    def _source_view(self, link: Link) -> Grant:
        return self._grant(link, link.destination, link.sending, [])

    def _destination_view(self, link: Link) -> Grant:
        previous = {link.sending, *(hold.channels for hold in link.holds)} - {0, link.channels}
        return self._grant(link, link.source, link.channels, sorted(previous))

    def _grant(self, link: Link, peer: Node, channels: int, previous: list[int]) -> Grant:
        # A link may be silent just because this agent lacks its scheme.
        mcs = link.record.mcs if channels or link.record.mcs in FIRST_MCS_NAMES else DEFAULT_MCS
        return Grant(
            link=link.record.name,
            peer=peer.name,
            channels=channels_of(channels),
            guards=channels_of(guards_of(channels, self._plan.guard, self._plan.channels)),
            mcs=mcs,
            previous=tuple(map(channels_of, previous)),
        )
