"""The stored `Terms`: what operators have laid down, and in which bands the records count."""

from guardband_controller.bands import Bands
from guardband_controller.nodes.pins import differences
from guardband_controller.records import State, Terms
from guardband_controller.testbed import Testbed
from guardband_protocol.bands import BandGrid
from guardband_protocol.errors import BadInput


def terms_of(testbed: Testbed, bands: Bands, lease_s: float, *, copied: bool) -> Terms:
    config, first = testbed.config, next(iter(bands))
    blocks = tuple((band.grid, band.availability.blocked_by_operators) for band in bands)
    blocked, grids = (0, blocks) if config.bands else (blocks[0][1], ())
    ignored = first.occupancy.ignored
    return Terms(config.plan, lease_s, blocked, copied, testbed.stopped, ignored, grids)


def restore_terms(saved: State, testbed: Testbed, bands: Bands) -> None:
    """Raises `BadInput` if a band has changed under what is stored. Empty ones may come and go."""
    if (terms := saved.terms) is None:
        return
    in_use = {record.band for record in saved.links.values() if record}
    for grid, blocked in terms.bands or [(BandGrid.of_plan(terms.plan), terms.blocked)]:
        if blocked or grid.name in in_use:
            if grid != (now := testbed.grids.get(grid.name)):
                raise _changed(grid, now)
            bands.named(grid.name).availability.blocked_by_operators = blocked
    for band in bands:
        band.occupancy.ignored = terms.ignored
    testbed.stopped = terms.stopped


def _changed(stored: BandGrid, now: BandGrid | None) -> BadInput:
    if stored.tunes:
        what = f"the band {stored}, which the config {'has changed' if now else 'lacks'}"
    elif now and not now.tunes:
        what = f"another band plan ({differences(stored.plan, now.plan)})"
    else:
        what = "a [plan], and the config has bands"
    return BadInput(
        f"The state file holds links or blocks of {what}; "
        f"release them under the old {'config' if stored.tunes else 'plan'}, "
        "or start with a new state file."
    )
