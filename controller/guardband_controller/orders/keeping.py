"""The controller's side of `guardband run`: a `Keep` is a heartbeat, and its answer a lease."""

from collections.abc import Callable

from guardband_controller.config import reach_of
from guardband_controller.orders.views import reservation_status
from guardband_controller.schedule.timetable import Timetable
from guardband_protocol.sharing_messages import Keep, Kept


def keep(timetable: Timetable, message: Keep, now: float, settle: Callable[[], None]) -> Kept:
    """A holder that is not known, or no longer, is answered without a session."""
    config, tenancy = timetable.placement.room.config, timetable.tenancies.get(message.holder)
    if tenancy is None:
        return Kept(id=message.id)
    holder, link = tenancy.holder, timetable.grants.links.get(tenancy.name)
    confirmed, noted = holder.applied, len(timetable.effects.notes)
    if link and not tenancy.ended_because:
        timetable.expire([link], now)
    record = None if tenancy.ended_because else timetable.find(tenancy.name)
    if message.leaving:
        if record:
            timetable.end(record, "released", "its 'guardband run' has ended")
        holder.applied = holder.epoch
    elif message.session == tenancy.session and message.applied <= holder.epoch:
        holder.applied = max(holder.applied, message.applied)
    if holder.applied != confirmed or len(timetable.effects.notes) > noted:
        settle()

    session, epoch = tenancy.session, holder.epoch
    if tenancy.ended_because or record is None:
        lost, expired = tenancy.ended_because, tenancy.expired
        return Kept(id=message.id, session=session, epoch=epoch, lost=lost, expired=expired)
    holder.silent_by = max(holder.silent_by, now + reach_of(config.lease_s))
    held = reservation_status(link or record, config.plan)
    if held.state == "active" and not timetable.placement.open:
        # A command may carry on after a start, but none may begin: the state may be old.
        held = held.model_copy(update={"state": "pending"})
    return Kept(
        id=message.id,
        session=session,
        epoch=epoch,
        lease_s=config.lease_s,
        reservation=held,
        lost=link.left_because if link and link.holds else None,
    )
