"""The least role that may send each message. What a user may change is in `orders.rights`."""

from guardband_protocol.codec import FromOperator
from guardband_protocol.errors import ControllerError
from guardband_protocol.keys import ACCESSES, Identity

_VIEWERS = {"get-status", "get-history", "get-paths", "get-schedule"}
_USERS = {
    *("request", "book", "book-in-band", "reserve", "reserve-in-band", "keep"),
    *("resize", "extend", "release", "calibrate", "stop"),
}


def check_role(holder: Identity, message: FromOperator) -> None:
    """Whatever is not listed takes an admin."""
    least = "viewer" if message.type in _VIEWERS else "user" if message.type in _USERS else "admin"
    if ACCESSES.index(holder.access) > ACCESSES.index(least):
        who = "an admin" if least == "admin" else "a user or an admin"
        raise ControllerError(f"Only {who} may do that, and {holder.name} is a {holder.access}.")
