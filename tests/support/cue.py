"""Starting the scenario of an air that was given --wait-for-cue."""

import zmq


def cue(air_url):
    with zmq.Context.instance().socket(zmq.DEALER) as air:
        air.linger = 0
        air.connect(air_url)
        air.send_multipart([b"cue", b"inf"])
        assert air.poll(60_000)
