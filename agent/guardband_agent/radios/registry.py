"""Finding a radio by name. Ours are entry points like anyone else's."""

from importlib.metadata import entry_points

from guardband_agent.radios.base import Radio
from guardband_protocol.errors import BadInput, GuardbandError, quoted

GROUP = "guardband.radios"


def check_radio_name(name: str) -> None:
    known = entry_points(group=GROUP).names
    if name not in known:
        raise BadInput(f"There is no radio {quoted(name)}; choose from {', '.join(sorted(known))}.")


def find_radio(name: str) -> type[Radio]:
    check_radio_name(name)
    try:
        kind = entry_points(group=GROUP)[name].load()
    except Exception as error:
        raise GuardbandError(f"The radio {name} fails to load ({error!r}); reinstall it.") from None
    if not (isinstance(kind, type) and issubclass(kind, Radio)):
        raise GuardbandError(f"The plugin {name} must be a subclass of guardband.radios.Radio.")
    return kind
