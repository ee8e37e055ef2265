"""What may change from one version to the next: anything may be added, and nothing taken away."""

_REPLIES = ("message status", "message history", "message done", "message working")
_REPLIES += ("message schedule", "message paths", "message kept", "message backup")


def surface_breaks(old, new):
    """Takes two outputs of `programs/surface.py`. Each break starts with the name that it hits."""
    breaks = []
    for name, facts in old.items():
        if name not in new:
            breaks.append(f"{name}: is gone")
            continue
        for fact, before in facts.items():
            now = new[name].get(fact, "nothing")
            if fact not in new[name] or not _keeps(fact, before, now):
                breaks.append(f"{name}: {fact} was {before}, and is {now}")
        if name.startswith(_REPLIES):
            breaks += _surprises(name, facts, new[name])
    return breaks


def _keeps(fact, before, now):
    if fact == "requires":
        return set(now) <= set(before)
    if fact == "offers":
        return set(now) >= set(before)
    if fact.startswith("limits"):
        return _is_as_wide(now, before)
    return holds(now, before)


def _surprises(name, old, new):
    """A released client rejects a whole reply for one value that it does not expect."""
    return [
        f"{name}: a released client does not expect {fact} {limits}"
        for fact, limits in new.items()
        if fact.startswith("limits") and not (fact in old and _is_as_wide(old[fact], limits))
    ]


def _is_as_wide(limits, other):
    def allows(key, limit):
        if other.get(key) is None:
            return False
        if key == "choices":
            return set(limit) >= set(other[key])
        if key == "pattern":
            return limit == other[key]
        return limit <= other[key] if "min" in key.lower() else limit >= other[key]

    return all(allows(key, limit) for key, limit in limits.items() if limit is not None)


def holds(new, old):
    """Whether `new` is `old`, but for added fields at any depth."""
    return not changes(new, old)


def changes(new, old, place=""):
    """Where `new` does not hold `old`."""
    lists = list | tuple
    if isinstance(old, dict) and isinstance(new, dict) and old.keys() <= new.keys():
        keys = old
    elif isinstance(old, lists) and isinstance(new, lists) and len(old) == len(new):
        keys = range(len(old))
    else:
        return [] if new == old else [f"{place} was {old}, and is {new}"]
    return [each for key in keys for each in changes(new[key], old[key], f"{place}.{key}")]


def shape(document, place=""):
    """The fields of a JSON document and the types of their values. A null could be any type."""
    if isinstance(document, dict):
        inner = [shape(value, f"{place}.{key}") for key, value in document.items()]
    elif isinstance(document, list):
        inner = [shape(value, f"{place}[]") for value in document]
    elif document is None:
        return set() if place.endswith("[]") else {place}
    else:
        inner = []
    kind = "number" if type(document) in (int, float) else type(document).__name__
    return {place, f"{place} is a {kind}"}.union(*inner)
