"""Keeps patient data from other users of the machine, and from the other sites that a browser has open."""

import hmac

from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = "127.0.0.1"
_FORBIDDEN = 403
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}


class Guard:
    """Lets a request through to `app` only if it has the token and comes from the app's own address.

    The token goes in each address and in no cookie, since a browser sends a cookie to every port of a host.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self._app = app
        self._hosts = {f"{name}:{port}" for name in (LOOPBACK, "localhost")}
        self._token = token.encode()

    def _refusal(self, request: Request) -> str | None:
        host = request.headers.get("host")
        if host not in self._hosts:
            return "This host is not the app's. In an SSH tunnel, use the same port at both ends."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "Another site may not use this app."
        if not hmac.compare_digest(request.query_params.get("token", "").encode(), self._token):
            return "The token is missing or old. Open the address that the command printed."
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answers one request."""

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        refusal = self._refusal(Request(scope))
        answer = self._app if refusal is None else PlainTextResponse(refusal, _FORBIDDEN)
        await answer(scope, receive, send_with_headers)
