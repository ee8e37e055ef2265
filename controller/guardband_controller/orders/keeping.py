"""The controller's side of `guardband run`: a `Keep` is a heartbeat, and its answer a lease."""

from guardband_controller.bands import Bands
from guardband_controller.causes import Reason
from guardband_controller.events import Kind
from guardband_controller.ledger.holdings import Reservation
from guardband_controller.nodes.roster import Roster
from guardband_controller.orders.views import reservation_status
from guardband_controller.testbed import Testbed
from guardband_protocol.sharing_messages import Keep, Kept


def keep(testbed: Testbed, roster: Roster, bands: Bands, message: Keep) -> Kept:
    """A holder that is not known, or no longer, is answered without a session."""
    if (run := roster.runs.get(message.holder)) is None:
        return Kept(id=message.id)
    if not run.ending and isinstance(held := bands.find(run.name), Reservation):
        bands.named(held.spec.band).timetable.expire([held])
    if message.leaving and not run.ending and (held := bands.find(run.name)):
        bands.named(held.spec.band).timetable.end(held, Kind.RELEASED, Reason.RUN_ENDED)
    bands.carriers.advance()
    for band in bands if message.leaving or message.session == run.session else ():
        band.ledger.confirm(run, run.epoch if message.leaving else message.applied)
        band.ledger.recheck_holds(run)  # a pair's other leg may be in another band
    bands.settle(may_sound=False)
    kept = Kept(id=message.id, session=run.session, epoch=run.epoch)
    if ending := run.ending:
        lost = f"it was {ending.kind}" + (f" by {ending.by}" if ending.by else "")
        return kept.model_copy(update={"lost": lost, "expired": ending.kind is Kind.EXPIRED})
    held = bands.find(run.name)
    assert held is not None
    run.silent_by = max(run.silent_by, testbed.lease_end)
    status = reservation_status(bands, held)
    if status.state == "active" and not testbed.is_open:
        # A command may carry on after a start, but none may begin: the state may be old.
        status = status.model_copy(update={"state": "pending"})
    holds = held.holds if isinstance(held, Reservation) else ()
    why = next((str(hold.cause) for hold in reversed(holds) if hold.cause), None)
    lease = {"lease_s": testbed.config.lease_s, "reservation": status, "lost": why}
    return kept.model_copy(update=lease)
