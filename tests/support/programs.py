"""Programs on the ZeroMQ radio wire, in a few lines each."""

import socket
import threading
import time
from contextlib import ExitStack, contextmanager

import numpy as np
import zmq

PATIENCE_MS = 60_000


def free_urls(count):
    with ExitStack() as held:
        sockets = [held.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{each.getsockname()[1]}" for each in sockets]


def program(center_hz=915e6, sample_rate_hz=2e6, *, ends=("tx", "rx"), **keys):
    """A scenario's table for one."""
    urls = dict(zip(ends, free_urls(len(ends)), strict=True))
    return {"center_hz": center_hz, "sample_rate_hz": sample_rate_hz, **urls, **keys}


@contextmanager
def wire_end(kind, url):
    """In a context of its own, so that its port is free again afterwards."""
    with zmq.Context() as context, context.socket(kind) as end:
        end.linger, end.rcvtimeo, end.sndtimeo = 0, PATIENCE_MS, PATIENCE_MS
        (end.connect if kind == zmq.REQ else end.bind)(url)
        yield end


def read(rx, count):
    """At least that many samples."""
    parts = []
    while sum(map(len, parts)) < count:
        rx.send(b"\xff")
        parts.append(np.frombuffer(rx.recv(), np.complex64))
    return np.concatenate(parts)


def write(tx, samples):
    tx.recv()
    tx.send(samples if isinstance(samples, bytes) else samples.astype(np.complex64).tobytes())


@contextmanager
def sending(url, replies):
    """In a thread. After the last reply it stays connected, and answers no more."""
    done = threading.Event()

    def run():
        with wire_end(zmq.REP, url) as tx:
            for reply in replies:
                while not (done.is_set() or tx.poll(20)):
                    pass
                if done.is_set():
                    return
                write(tx, reply)
            done.wait()

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def tone(offset_hz, rate_hz, sizes, amplitude=0.1):
    """Replies of these sizes, without a jump between them."""
    first = 0
    for size in sizes:
        yield amplitude * np.exp(2j * np.pi * offset_hz / rate_hz * np.arange(first, first + size))
        first += size


def a_third_of_real_time():
    """Silence, for a rate of 500 kS/s."""
    while True:
        time.sleep(0.03)
        yield np.zeros(5000)


def peak_hz(iq, rate_hz):
    return np.fft.fftfreq(len(iq), 1 / rate_hz)[abs(np.fft.fft(iq)).argmax()]


def dbfs(iq):
    return 10 * np.log10(np.mean(abs(iq) ** 2))
