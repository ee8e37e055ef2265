"""When a measurement is too old to pass for current. An idle link is measured seldom."""

_CURRENT_S = 5.0
_UNITS = (("d", 86_400), ("h", 3600), ("m", 60))


def age_if_old(age_s: float | None) -> float | None:
    """None if it is current, or if an earlier controller does not tell its age."""
    return age_s if age_s is not None and age_s > _CURRENT_S else None


def ago(age_s: float | None) -> str:
    """What follows an old figure, like " 42s ago". Nothing follows a current one."""
    if (old_s := age_if_old(age_s)) is None:
        return ""
    unit, unit_s = next((each for each in _UNITS if old_s >= 2 * each[1]), ("s", 1))
    return f" {old_s // unit_s:.0f}{unit} ago"
