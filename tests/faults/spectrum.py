"""One numbering for the channels of all bands, in which the air and the referees work.

Agents count in their windows, and the controller in its bands. Here both are put in their true
places by their frequencies alone, so that a wrong translation in either shows as a foul.
"""

from dataclasses import replace
from functools import lru_cache

from guardband_controller.specs import UPLINK

_STRIDE = 64  # from one band's channel 0 to the next one's


class Spectrum:
    def __init__(self, config):
        self.is_wide, self.grids = bool(config.bands), config.grids
        self.plan = next(iter(self.grids.values())).plan
        """All windows have this shape."""
        self.channels = {
            name: range(number * _STRIDE, number * _STRIDE + grid.channels)
            for number, (name, grid) in enumerate(self.grids.items())
        }
        self.count = max(each.stop for each in self.channels.values())

    def band_at(self, center_hz):
        return next(g.name for g in self.grids.values() if g.low_hz < center_hz < g.high_hz)

    def first_of(self, plan):
        """The number of a window's channel 0."""
        if not self.is_wide:
            return 0
        band = self.band_at(plan.center_hz)
        above_hz = plan.edges_hz(range(1))[0] - self.grids[band].low_hz
        return self.channels[band].start + round(above_hz / plan.channel_hz)

    def of_status(self, held):
        """The channels of a link or a reservation, with those of its uplink."""
        legs = [(held.band, held.channels)]
        if getattr(held, "uplink_band", None):
            legs.append((held.uplink_band, held.uplink_channels))
        return tuple(sorted({self.channels[band][c] for band, each in legs for c in each}))

    def of_records(self, records):
        """A duplex pair becomes one record, whose demand is that in the downlink's band."""
        if not self.is_wide:
            return records
        lifted = {}
        for name, record in sorted(records.items()):
            by = self.channels[record.band].start
            record = replace(record, channels=record.channels << by, claim=record.claim << by)
            if name.endswith(UPLINK):
                down = lifted[name := name.removesuffix(UPLINK)]
                record = replace(
                    down,
                    channels=down.channels | record.channels,
                    claim=down.claim | record.claim,
                    demand=down.demand + record.demand * (record.band == down.band),
                )
            lifted[name] = record
        return lifted


@lru_cache(maxsize=256)
def lifted(told, by):
    """A grant or a beacon of a window that starts at this channel."""
    if not by:
        return told
    update = {"channels": tuple(c + by for c in told.channels)}
    if hasattr(told, "guards"):
        update["guards"] = tuple(c + by for c in told.guards)
        update["previous"] = tuple(tuple(c + by for c in each) for each in told.previous)
    return told.model_copy(update=update)
