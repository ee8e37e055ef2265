"""Radios that each break one rule, with the check that must catch it and what that must say."""

import math
import time
from dataclasses import replace

import numpy as np

from examples.radio_plugin.guardband_cable import CableRadio
from guardband.radios import Radio, Samples, Sweep, lease_clock
from tests.radios.benches import ToneRadio

BROKEN = {}


def caught_by(check, words):
    def register(kind):
        BROKEN[kind] = (check, words)
        return kind

    return register


class Sweeper(Radio):
    sweep = Sweep("." * 12, [0.0] * 12, took_s=1, valid_s=2)

    def __init__(self, setup):
        pass

    def receive(self, timeout_s):
        return self.sweep

    def close(self):
        pass


@caught_by("delivers", "Sweep.map")
class ShortMap(Sweeper):
    sweep = replace(Sweeper.sweep, map="..#")


@caught_by("reopens", "neither an IqRadio nor a MaskRadio")
class Boasts(Sweeper):
    transmits = True


@caught_by("reopens", "AttributeError")
class ClosesOnlyOnce(CableRadio):
    def close(self):
        super().close()
        del self._ring


@caught_by("retunes", "After retune(), nothing is heard")
class StaysPut(CableRadio):
    retunes = True

    def retune(self, center_hz):
        pass


@caught_by("keeps-timeouts", "holds up heartbeats")
class Blocks(CableRadio):
    def receive(self, timeout_s):
        time.sleep(0.6)


@caught_by("keeps-timeouts", "returns None at once")
class Spins(CableRadio):
    def receive(self, timeout_s):
        return None


class Alters(CableRadio):
    def receive(self, timeout_s):
        return (samples := super().receive(timeout_s)) and self.alter(samples)


@caught_by("delivers", "complex64")
class DoublePrecision(Alters):
    def alter(self, samples):
        return Samples(samples.iq.astype(complex))


@caught_by("delivers", "full scale")
class RawCounts(Alters):
    def alter(self, samples):
        return Samples(samples.iq + np.complex64(128))


@caught_by("delivers", "reuses the array")
class OneBuffer(Alters):
    def alter(self, samples):
        buffer = self.__dict__.setdefault("buffer", samples.iq)
        buffer[:] = samples.iq
        return Samples(buffer)


@caught_by("stays-current", "without setting after_gap")
class HidesGaps(Alters):
    def alter(self, samples):
        return Samples(samples.iq)


@caught_by("stays-current", "drop samples older")
class Hoards(CableRadio):
    def receive(self, timeout_s):
        first, self._read_to = self._read_to, self._now()
        time.sleep(timeout_s)
        return Samples(np.ones(self._read_to - first + 1, np.complex64))


class Radiates(CableRadio):
    def carrier(self):
        """For most of the next second."""
        times = self._now() - self._count(0.1) + np.arange(len(self._ring))
        self._ring["at"][times % len(times)], self._ring["iq"] = times, 0.05


@caught_by("opens-silent", "Just opened, it radiates")
class HotAtStart(Radiates):
    def receive(self, timeout_s):
        self.carrier()


@caught_by("ends-bursts", "After end_burst()")
class LeavesCarrier(Radiates):
    def end_burst(self):
        self.carrier()


@caught_by("closes-silent", "After close()")
class LeavesCarrierAtClose(Radiates):
    def close(self):
        self.carrier()


@caught_by("outlasts-its-agent", "queue run dry")
class LoopsItsBuffer(CableRadio):
    def transmit(self, iq, until):
        super().transmit(iq, until)
        times = self._written_to + np.arange(self._count(0.8))
        self._ring["at"][times % len(self._ring)] = times
        self._ring["iq"][times % len(self._ring)] = np.resize(iq, len(times))


@caught_by("keeps-pace", "By queued(), it played")
class HidesItsQueue(CableRadio):
    def queued(self):
        return 0


@caught_by("keeps-pace", "keep it under 1 s")
class DeepQueue(CableRadio):
    def room(self):
        return self._count(2)


@caught_by("carries-packets", "nothing is heard on channel 1")
class SwapsIAndQ(CableRadio):
    def transmit(self, iq, until):
        super().transmit(iq.conj(), until)


@caught_by("carries-packets", "decodes no packet")
class ReordersSamples(CableRadio):
    def transmit(self, iq, until):
        super().transmit(iq[::-1].conj(), until)


@caught_by("drops-late-samples", "lease has ended, it radiates")
class IgnoresUntil(CableRadio):
    def transmit(self, iq, until):
        super().transmit(iq, math.inf)


@caught_by("confirms-epochs", "applied() went from")
class ConfirmsTheFuture(ToneRadio):
    def applied(self):
        return self.epoch and self.epoch + 1


@caught_by("confirms-epochs", "not 0 before")
class ConfirmsUnasked(ToneRadio):
    def applied(self):
        return 1


@caught_by("follows-masks", "new mask, it radiates on channel 1")
class KeepsOldMasks(ToneRadio):
    def apply(self, update):
        super().apply(replace(update, transmit=(*self.phy.permits, *update.transmit)))


@caught_by("follows-masks", "release, it radiates")
class IgnoresReleases(ToneRadio):
    def apply(self, update):
        super().apply(replace(update, transmit=update.transmit or self.phy.permits))


@caught_by("awaits-its-lease", "without a lease, it radiates")
class MakesUpALease(ToneRadio):
    def apply(self, update):
        permits = [replace(permit, until=lease_clock() + 3) for permit in update.transmit]
        super().apply(replace(update, transmit=permits))


@caught_by("awaits-its-lease", "After a renewal")
class IgnoresRenewals(ToneRadio):
    def apply(self, update):
        if update.epoch != self.epoch:
            super().apply(update)


@caught_by("outlasts-its-agent", "lease has ended, it radiates")
class OverstaysItsLease(ToneRadio):
    def apply(self, update):
        permits = [replace(permit, until=permit.until + 2) for permit in update.transmit]
        super().apply(replace(update, transmit=permits))


@caught_by("closes-silent", "After close()")
class PlaysOnAfterClose(ToneRadio):
    def close(self):
        pass
