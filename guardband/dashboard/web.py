"""The dashboard's routes. Each answers from memory, so no request reaches the controller."""

import ipaddress
import re
from collections.abc import Collection
from pathlib import Path

from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from guardband.dashboard import metrics
from guardband.dashboard.feed import Feed
from guardband.live.follower import Follower

_HOST = re.compile(r"(?:\[(?P<ipv6>[^]]+)\]|(?P<name>[^:]+))(?::\d+)?")
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def web_app(follower: Follower, feed: Feed, host_names: Collection[str]) -> ASGIApp:
    async def news(request: Request) -> Response:
        try:
            after = float(request.query_params.get("after", 0))
        except ValueError:
            return PlainTextResponse("'after' must be a number of seconds.\n", 400)
        trouble, band = follower.trouble, request.query_params.get("band")
        return JSONResponse(feed.news(follower.latest, trouble, after, band))

    async def scrape(request: Request) -> Response:
        fresh = None if follower.trouble else follower.latest
        text = metrics.exposition(fresh.status if fresh else None)
        return Response(text, media_type=metrics.CONTENT_TYPE)

    page = StaticFiles(directory=Path(__file__).with_name("static"), html=True)
    routes = [Route("/news", news), Route("/metrics", scrape), Mount("/", page)]
    return _Guarded(Starlette(routes=routes), host_names)


class _Guarded:
    """Keeps other web sites out.

    A site can point its own name at this machine and then read the dashboard through a visitor's
    browser (DNS rebinding). Its requests carry that name, so only known names and bare addresses
    are served.
    """

    def __init__(self, app: ASGIApp, host_names: Collection[str]) -> None:
        self._app = app
        self._names = {"localhost", *(name.lower().removesuffix(".") for name in host_names)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app = self._app
        if not self._is_ours(Headers(scope=scope).get("host", "")):
            refusal = "The dashboard does not go by this name; start it with --allow-host NAME.\n"
            app = PlainTextResponse(refusal, 400)
        await app(scope, receive, send_with_headers)

    def _is_ours(self, host_header: str) -> bool:
        if not (match := _HOST.fullmatch(host_header)):
            return False
        host = match["ipv6"] or match["name"]
        try:
            ipaddress.ip_address(host)
        except ValueError:
            return host.lower().removesuffix(".") in self._names
        return True
