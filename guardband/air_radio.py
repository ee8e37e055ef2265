"""`guardband.AirRadio`: numpy samples onto the simulated air, and off it."""

import os
import struct
import threading
import warnings
from itertools import count as count_from
from typing import Self

import numpy as np
import zmq
from numpy.typing import ArrayLike

from guardband.air_seat import AirSeat
from guardband.sim.ports.port import SampleQueue
from guardband_agent.dsp.samples import Iq
from guardband_protocol.address import DEFAULT_AIR, Address, Socket
from guardband_protocol.errors import BadInput, GuardbandError, quoted
from guardband_protocol.fields import check_name
from guardband_protocol.units import to_hertz

_REPLY_S = 0.01
_KEPT_SAMPLES = 1 << 25  # 256 MB, or 16 s at 2 MS/s
_ALL_THAT_THERE_IS = struct.pack("=I", 0)
_POLL_MS = 50

_numbers = count_from(1)


class AirRadio:
    """A radio on the air of `guardband air`. It listens from the moment that it is opened.

    A thread keeps it in step with the air, so the caller may take its time. It holds no channels:
    to the testbed, what it sends is an incumbent. `name` finds its paths and flaws in the scenario.
    """

    def __init__(
        self,
        center: float | str,
        sample_rate: float | str,
        *,
        air: str = DEFAULT_AIR,
        name: str | None = None,
    ) -> None:
        center_hz, rate_hz = to_hertz("center", center), to_hertz("sample_rate", sample_rate)
        name = f"python-{os.getpid()}-{next(_numbers)}" if name is None else name
        self._seat = AirSeat(air, check_name(name, "radio"), rate_hz, center_hz, center_hz)
        self._silence = np.zeros(round(_REPLY_S * rate_hz), np.complex64)
        self._to_send, self._heard = SampleQueue(), SampleQueue()
        self._changed = threading.Condition()
        self._wanted = 0
        self._warnings: dict[str, None] = {}
        self._is_closing = self._has_ended = self._has_overflowed = False
        self._thread = threading.Thread(target=self._keep_in_step, name=name, daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        if kind:
            with self._changed:
                self._to_send = SampleQueue()
        self.close()

    def transmit(self, samples: ArrayLike) -> None:
        """Returns at once. They leave after all earlier ones. Full scale is 1."""
        try:
            with np.errstate(over="ignore"):
                iq = np.array(samples, np.complex64)
        except (TypeError, ValueError):
            iq = np.empty((0, 0), np.complex64)
        if iq.ndim != 1 or not np.isfinite(iq).all():
            raise BadInput("The samples must be one row of finite complex numbers.")
        with self._changed:
            self._check_open()
            self._to_send.put(iq)

    def receive(self, count: int) -> Iq:
        """The next `count` samples, with none left out since the last call. It waits for them."""
        if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 0:
            raise BadInput(f"count cannot be {quoted(count)}; give a whole number of samples.")
        with self._changed:
            self._wanted = int(count)
            self._changed.wait_for(lambda: len(self._heard) >= count or self._has_ended)
            self._wanted = 0
            if len(self._heard) < count:
                self._check_open()
            if self._has_overflowed:
                self._has_overflowed = False
                self._warnings["Samples were lost, as the radio was not read for long."] = None
            samples = self._heard.take(int(count)).copy()
        self._warn()
        return samples

    def close(self) -> None:
        """Returns once all that was given to `transmit` has been on the air."""
        self._is_closing = True
        self._thread.join()
        self._warn()

    def _check_open(self) -> None:
        if self._is_closing:
            raise GuardbandError("The radio is closed; open another.")
        if self._has_ended:
            raise GuardbandError("The simulated air has stopped answering.")

    def _warn(self) -> None:
        with self._changed:
            texts, self._warnings = self._warnings, {}
        for text in texts:
            warnings.warn(text, stacklevel=3)

    def _keep_in_step(self) -> None:
        context: zmq.Context[Socket] = zmq.Context.instance()
        try:
            with context.socket(zmq.REP) as tx, context.socket(zmq.REQ) as rx:
                tx.linger = rx.linger = 0
                Address.parse(self._seat.tx_url).bind(tx)
                Address.parse(self._seat.rx_url).connect(rx)
                self._exchange(tx, rx)
        finally:
            _, notices = self._seat.leave(drain=True)
            with self._changed:
                self._warnings |= dict.fromkeys(notices)
                self._has_ended = True
                self._changed.notify_all()

    def _exchange(self, tx: Socket, rx: Socket) -> None:
        poller = zmq.Poller()
        for each in (tx, rx):
            poller.register(each, zmq.POLLIN)
        rx.send(_ALL_THAT_THERE_IS)
        is_underway = False  # until the air asks again, it may not have our last samples
        while not self._seat.is_lost:
            ready = dict(poller.poll(_POLL_MS))
            with self._changed:
                self._warnings |= dict.fromkeys(self._seat.notices())
                if self._is_closing and not self._to_send and (tx in ready or not is_underway):
                    return
                if tx in ready:
                    tx.recv()
                    is_underway = len(samples := self._to_send.take(len(self._silence))) > 0
                    tx.send((samples if is_underway else self._silence).data)
                if rx in ready:
                    self._keep(np.frombuffer(rx.recv(), np.complex64))
                    rx.send(_ALL_THAT_THERE_IS)

    def _keep(self, heard: Iq) -> None:
        self._heard.put(heard)
        if (excess := len(self._heard) - self._wanted - _KEPT_SAMPLES) > 0:
            self._heard.take(excess)
            self._has_overflowed = True
        self._changed.notify_all()
