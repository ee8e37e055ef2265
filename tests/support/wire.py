"""Speaking to a controller directly, as an agent in another language would."""

from contextlib import closing

import zmq

from guardband_protocol.address import Address
from guardband_protocol.codec import decode, encode
from guardband_protocol.connection import Route


class Wire:
    def __init__(self, url, credentials=None, kind=zmq.DEALER, **options):
        route = Route(Address.parse(url), credentials)
        self.socket = route.socket(zmq.Context.instance(), kind)
        self.socket.rcvtimeo = self.socket.sndtimeo = 30_000
        for name, value in options.items():
            setattr(self.socket, name, value)
        route.address.connect(self.socket)

    def ask(self, message):
        self.socket.send(message if isinstance(message, bytes) else encode(message))
        return decode(self.socket.recv())

    def close(self):
        self.socket.close()


def wire(*arguments, **options):
    return closing(Wire(*arguments, **options))
