"""One band: its ledger, its map, and all that decides who is where in it.

The parts talk through events, and each notes what it has to look at. `settle` then lets them act,
in an order that puts silence first, until nothing more happens.
"""

from collections.abc import Callable
from functools import reduce
from itertools import count
from operator import or_

from guardband_controller.adaptation.alarms import Alarms
from guardband_controller.adaptation.delivery import Deliveries
from guardband_controller.adaptation.interference import InterferenceWatch
from guardband_controller.adaptation.power import Powers
from guardband_controller.adaptation.rates import Rates
from guardband_controller.calibration.frequencies import Frequencies
from guardband_controller.calibration.leakages import Leakages
from guardband_controller.calibration.paths import Paths
from guardband_controller.events import BandChanged, Event, Retuned, WaitEnded
from guardband_controller.ledger.holdings import Holding, Reservation
from guardband_controller.ledger.ledger import Ledger
from guardband_controller.ledger.overlaps import Overlaps
from guardband_controller.nodes.baselines import wanted_baseline
from guardband_controller.nodes.endpoints import Node
from guardband_controller.nodes.roster import Roster
from guardband_controller.occupancy.occupancy import Occupancy
from guardband_controller.occupancy.other_windows import OtherWindows
from guardband_controller.occupancy.own_signals import OwnSignals
from guardband_controller.occupancy.spills import Spills
from guardband_controller.placement.availability import Availability
from guardband_controller.placement.broker import AlgorithmBroker
from guardband_controller.placement.budgets import Budgets
from guardband_controller.placement.chooser import Chooser
from guardband_controller.placement.defragmentation import Defragmenter
from guardband_controller.placement.enforcement import Enforcement
from guardband_controller.placement.lapses import Lapses
from guardband_controller.placement.placer import Placer
from guardband_controller.placement.sharing_check import SharingCheck
from guardband_controller.placement.windows import Windows
from guardband_controller.schedule.calendar import Calendar
from guardband_controller.schedule.timetable import Timetable
from guardband_controller.sounding.beacons import Beacons
from guardband_controller.sounding.measurements import Measurements
from guardband_controller.sounding.reuse import ReuseSurvey
from guardband_controller.sounding.soundings import Soundings
from guardband_controller.testbed import Testbed
from guardband_protocol.bands import BandGrid
from guardband_protocol.calibration import Guidance
from guardband_protocol.masks import mask_of
from guardband_protocol.node_messages import Heartbeat, SensingTerms


class Band:
    def __init__(
        self,
        grid: BandGrid,
        testbed: Testbed,
        roster: Roster,
        broker: AlgorithmBroker,
        count_all: Callable[[], int],
        place_carrier: Callable[[Reservation], int],
    ) -> None:
        """The two functions reach across bands: for the limit on links, and for duplex pairs."""
        config, self._testbed, self._roster = testbed.config, testbed, roster
        self.grid, self.plan = grid, grid.plan

        # Who holds what, and what is known of the air
        self.ledger = ledger = Ledger(grid, testbed, roster)
        overlaps = Overlaps(testbed, ledger)
        self.calendar = Calendar()
        self.timetable = Timetable(testbed, roster, ledger, self.calendar, count_all)
        self.frequencies = frequencies = Frequencies(config, grid, testbed.new_token)
        self.paths, leakages = Paths(), Leakages(grid.plan)
        others = OtherWindows(self.paths, leakages, are_measured=config.link_budgets)
        self.occupancy = occupancy = Occupancy(config, grid, others)
        self._own_signals = OwnSignals(testbed, ledger, overlaps, frequencies)
        self.spills = Spills(testbed, ledger, occupancy)

        # Where things go, and when they must leave
        self.availability = availability = Availability(
            testbed,
            roster,
            ledger,
            self.calendar,
            occupancy,
            frequencies,
            self.spills,
            config.blocked_mask(grid),
        )
        self.budgets = budgets = Budgets(availability, roster, self.paths, leakages)
        self._enforcement = Enforcement(availability, overlaps)
        self.lapses = Lapses(availability, broker)
        self._sharing_check = SharingCheck(testbed, ledger, overlaps, occupancy)
        self.chooser = chooser = Chooser(availability, budgets, broker)
        self.windows = windows = Windows(availability, chooser)
        self.placer = placer = Placer(
            availability, chooser, windows, budgets, broker, place_carrier
        )
        self.defragmenter = Defragmenter(availability, overlaps, budgets, chooser)

        # How running links fare
        self.deliveries = Deliveries(testbed, ledger)
        self._alarms = Alarms(testbed, roster, ledger)
        self.powers = powers = Powers(testbed, roster, ledger, budgets, broker)
        self.rates = Rates(testbed, roster, ledger, broker, chooser, placer, powers)
        self._interference = InterferenceWatch(
            *(testbed, ledger, self.paths, budgets, broker, placer),
            *(self._sharing_check, powers, self.deliveries),
        )

        # How the testbed measures itself
        self.soundings = soundings = Soundings(availability, windows, self.paths, budgets)
        self._beacons = Beacons(testbed, ledger, frequencies, self.paths)
        self.reuse_survey = ReuseSurvey(availability, roster, overlaps, placer, soundings)
        self.measurements = Measurements(
            *(availability, roster, self.paths, leakages, budgets),
            *(powers, self.deliveries, soundings, self._beacons),
        )

        self._guidance_numbers = count()
        self._reviewed: object = None
        self._has_news = True
        self._tuned_here: set[str] = set()
        ledger.events.on(Event, self._note_news)
        ledger.events.on(Retuned, self._follow_retune)

    def hear(self, node: Node, heartbeat: Heartbeat) -> bool:
        """All that a heartbeat says. Returns whether the band needs to settle."""
        testbed, name, links = self._testbed, node.name, self.ledger.links_at[node.name]
        if links:
            self.lapses.hear(node, heartbeat)  # by the leases that it had before this one
            self.powers.hear(node, heartbeat.attenuations)
        node.silent_by = max(node.silent_by, testbed.lease_end)
        moved = self.measurements.hear_correction(node, heartbeat)
        uncertainty = self.frequencies.uncertainty_channels(name)
        report, was_watching = heartbeat.report, self.occupancy.watches_its_window(name)
        view = self.occupancy.hear(
            name, report, node.window, testbed.now, uncertainty=uncertainty, moved=moved
        )
        node.tones = mask_of(report.tones) << node.window.first if report and report.tones else 0
        if self.grid.tunes:
            self._tuned_here.add(name)
            if report and not was_watching:
                self.ledger.events.emit(WaitEnded())
        if view.suspect:
            self._sharing_check.begin(name, view.suspect)
        self.measurements.hear(node, heartbeat)
        self.ledger.confirm(node, heartbeat.applied)
        if links:
            alarms = heartbeat.alarms if heartbeat.alarms and self._trusts_alarms(node) else ()
            self._alarms.hear(node, alarms, heartbeat.epoch)
            self.rates.hear(node, heartbeat.receptions)
            self.deliveries.hear(node, self._beacons.keep_alive_s)
            self.timetable.expire(links)
        is_awaited = self.lapses.is_due or self.soundings.current or self.powers.starting
        return bool(is_awaited) or self.is_unsettled()

    def tick(self, gone: list[Node]) -> None:
        """`gone` are the nodes whose leases have just run out."""
        if gone := [node for node in gone if node.window.grid is self.grid]:
            self.measurements.forget(gone)
        self.occupancy.expire(self._testbed.now)
        self.timetable.advance()
        self.ledger.recheck_holds()
        self.spills.advance()
        self.chooser.expire()
        self.windows.advance()
        self.placer.retry_budgets()
        self._sharing_check.advance()
        self.reuse_survey.advance()
        self.measurements.refit(at_once=False)
        self.lapses.is_due = True
        self.settle()
        self._interference.advance()

    def settle(self, *, may_sound: bool = True) -> None:
        """Afterwards a lease may be given: it covers nothing that must be silent."""
        self._has_news = True
        while self.is_unsettled():
            self._has_news = False
            self._silence_and_hand_over()
            if self.is_unsettled():
                continue
            self.placer.advance(self.soundings.ask_for)
            self.powers.advance()
            if may_sound:
                self.soundings.start_next()
            if not self.is_unsettled():
                if footprint := self._own_signals.new_footprint():
                    self.occupancy.set_footprint(footprint, self._testbed.now)
                self.lapses.clear_the_watched()

    def guidance(self, node: Node) -> Guidance | None:
        """What rides on a node's lease, if its agent can follow any."""
        if node.crystal is None:
            return None
        name, now, occupancy = node.name, self._testbed.now, self.occupancy
        busy = node.window.own(occupancy.busy_near(name))
        is_hindered = (self.grid.tunes or self.frequencies.is_due_to_jump(name)) and any(
            self.availability.is_too_near_to_retune(each, each.occupied)
            or self.availability.may_leave_the_band(each, each.occupied)
            for each in self._own_signals.sent_by(name)
        )
        return Guidance(
            crystal=node.crystal.id,
            number=next(self._guidance_numbers),
            clock_s=now,
            correction=self.frequencies.tell(name, now, may_jump=not is_hindered),
            beacons=self._beacons.of(node, self.soundings.current),
            keep_alive_s=self._beacons.keep_alive_s,
            incumbents=_packed(busy),
            attenuations=self.powers.attenuations(node),
            roll_call=self.soundings.roll_call,
            schemes=self.rates.schemes(node),
            hushed=self._alarms.hushed(node),
            # Under spatial reuse a source may well hear another link on its channels.
            heeds_alarms=not occupancy.isolation.enabled and self._trusts_alarms(node),
        )

    def sensing_terms(self, node: Node) -> SensingTerms:
        testbed, baseline = self._testbed, node.baseline
        uncertainty = self.frequencies.uncertainty_channels(node.name)
        data, opaque = self.occupancy.own_use(testbed.now, uncertainty)
        number = baseline.number if baseline else 0
        return SensingTerms(
            tolerate=testbed.config.tolerated(self.grid.name),
            data=_packed(node.window.own(data)),
            opaque=_packed(node.window.own(opaque)),
            baseline_number=number,
            baseline=baseline if node.baseline_in_force != number else None,
            take_baseline=wanted_baseline(testbed, node),
        )

    def _silence_and_hand_over(self) -> None:
        self.occupancy.note_activity(self._testbed.now)
        if self._reviewed != (conditions := self._conditions()):
            self._reviewed = conditions
            self.ledger.events.emit(BandChanged())
        self._enforcement.review()
        self.ledger.advance(self._may_start)
        self.lapses.advance()
        if self.soundings.end_if_done():
            self.measurements.refit(at_once=True)

    def is_unsettled(self) -> bool:
        return self._has_news or bool(self.ledger.due) or self._reviewed != self._conditions()

    def _conditions(self) -> object:
        """All that bears on every link at once."""
        occupancy, testbed = self.occupancy, self._testbed
        the_map = occupancy.busy, occupancy.unknown, occupancy.is_sensed, occupancy.version
        remembered = occupancy.last_busy if self.grid.tunes else 0
        return the_map, remembered, self.availability.blocked, testbed.is_open, testbed.stopped

    def _may_start(self, holding: Holding) -> bool:
        return holding not in self.powers.starting and self.soundings.may_start(holding)

    def _trusts_alarms(self, node: Node) -> bool:
        """Not if the ghost of another window may fill the pauses of its links."""
        if self.grid.tunes:
            own = reduce(or_, (link.channels for link in self.ledger.links_at[node.name]), 0)
            if own and self.occupancy.ghosts_at(
                node.name, node.window, self.ledger.with_guards(own)
            ):
                return False
        return node.name not in self.occupancy.ignored

    def _follow_retune(self, event: Retuned) -> None:
        node = self._roster.nodes[event.name]
        if node.name in self._tuned_here:
            self.occupancy.drop_report(node.name, self._testbed.now)
            self._beacons.forget([node.name])
            if node.window.grid is self.grid:
                self.frequencies.retune(node.name, node.window.plan.center_hz)
            else:
                self._tuned_here.remove(node.name)
                self.measurements.forget([node])

    def _note_news(self, event: Event) -> None:
        self._has_news = True


def _packed(mask: int) -> bytes:
    return mask.to_bytes(-(-mask.bit_length() // 8), "little")
