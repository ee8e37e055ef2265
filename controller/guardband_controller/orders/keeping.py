"""The controller's side of `guardband run`: a `Keep` is a heartbeat, and its answer a lease."""

from guardband_controller.band import Band
from guardband_controller.causes import Reason
from guardband_controller.events import Kind
from guardband_controller.ledger.holdings import Reservation
from guardband_controller.orders.views import reservation_status
from guardband_controller.testbed import Testbed
from guardband_protocol.sharing_messages import Keep, Kept


def keep(testbed: Testbed, band: Band, message: Keep) -> Kept:
    """A holder that is not known, or no longer, is answered without a session."""
    timetable, run = band.timetable, band.timetable.runs.get(message.holder)
    if run is None:
        return Kept(id=message.id)
    if not run.ending and isinstance(held := timetable.find(run.name), Reservation):
        timetable.expire([held])
    if message.leaving:
        if not run.ending and (held := timetable.find(run.name)):
            timetable.end(held, Kind.RELEASED, Reason.RUN_ENDED)
        band.ledger.confirm(run, run.epoch)
    elif message.session == run.session:
        band.ledger.confirm(run, message.applied)
    band.settle(may_sound=False)

    kept = Kept(id=message.id, session=run.session, epoch=run.epoch)
    if ending := run.ending:
        lost = f"it was {ending.kind}" + (f" by {ending.by}" if ending.by else "")
        return kept.model_copy(update={"lost": lost, "expired": ending.kind is Kind.EXPIRED})
    held = timetable.find(run.name)
    assert held is not None
    run.silent_by = max(run.silent_by, testbed.lease_end)
    status = reservation_status(band, held)
    if status.state == "active" and not testbed.is_open:
        # A command may carry on after a start, but none may begin: the state may be old.
        status = status.model_copy(update={"state": "pending"})
    holds = held.holds if isinstance(held, Reservation) else ()
    why = next((str(hold.cause) for hold in reversed(holds) if hold.cause), None)
    lease = {"lease_s": testbed.config.lease_s, "reservation": status, "lost": why}
    return kept.model_copy(update=lease)
