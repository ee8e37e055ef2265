"""A rack whose daemons are of different versions."""

from tests.release.versions import TODAY
from tests.support.rack import Rack

PLAN = {"channels": 24, "fft_size": 512, "sample_rate_hz": 1e6, "center_hz": 433e6}
"""The default plan's channels and timing, for half the work."""


class MixedRack(Rack):
    """`rack.of(version).start_agent(...)`. The rack's own client is always today's."""

    def __init__(self, daemons, folder):
        super().__init__(_Launcher(daemons), folder)

    def of(self, version):
        self.daemons.version = version
        return self

    def await_delivery(self, name):
        before = self.link(name).packets_received
        return self.await_link(
            name,
            lambda link: link.state == "active" and link.snr_db and link.packets_received > before,
        )


class _Launcher:
    def __init__(self, daemons):
        self.version = TODAY
        self.stop = daemons.stop
        self._daemons = daemons

    def start(self, label, *arguments, prefix=()):
        return self._daemons.start(label, *arguments, prefix=[*prefix, *self.version.prefix])
