"""The dashboard as a process."""

import errno
import logging
import os
import socket
import threading
from collections.abc import Collection

import uvicorn

from guardband.client import Client
from guardband.dashboard.feed import Feed
from guardband.dashboard.web import web_app
from guardband.live.follower import POLL_S, Follower
from guardband_protocol.address import Address, kind_of_address_error
from guardband_protocol.errors import GuardbandError
from guardband_protocol.service import Service

log = logging.getLogger(__name__)


def serve(listen: Address, client: Client, host_names: Collection[str]) -> None:
    """Runs the dashboard until it is told to stop."""
    service, feed = Service(), Feed()
    with _listen(listen) as listener, Follower(client, feed.add) as follower:
        app = web_app(follower, feed, [listen.host, *host_names])
        server = uvicorn.Server(
            uvicorn.Config(app, log_config=None, log_level="error", lifespan="off", ws="none")
        )
        # In a thread, so that signals and the watchdog are handled as in every other daemon.
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        bound = Address(listen.host, listener.getsockname()[1])
        log.info("listening on http%s/", str(bound).removeprefix("tcp"))
        service.ready()
        _watch_over(thread, follower, service)
        server.should_exit = server.force_exit = True  # a stalled browser is not waited for
        thread.join(5 * POLL_S)
    log.info("stopped")


def _watch_over(server: threading.Thread, follower: Follower, service: Service) -> None:
    told = follower.trouble
    while service.running():
        server.join(POLL_S)
        if not server.is_alive():
            raise GuardbandError("The web server has stopped; the log above says why.")
        if (trouble := follower.trouble) != told:
            told = trouble
            if trouble:
                log.warning("%s", trouble)
            else:
                log.info("the controller answers")


def _listen(address: Address) -> socket.socket:
    family = socket.AF_INET6 if address.ipv6 else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise GuardbandError(
                f"Port {address.port} is taken; stop what listens there, or give another --port."
            ) from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise kind_of_address_error(error)(
            f"Cannot listen on {address.host}, port {address.port} ({cause}); "
            "give an address of this machine, and a port that you may use."
        ) from None
