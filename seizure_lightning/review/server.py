"""Serving the app on loopback until Ctrl-C, and keeping patient data from other users and from other sites."""

import hmac
import secrets
import socket
import threading
import webbrowser

import uvicorn
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, require_number
from seizure_lightning.review.routes import application
from seizure_lightning.review.workspace import Workspace

LOOPBACK = "127.0.0.1"
_FORBIDDEN = 403
_HEADERS = {
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",  # the address holds the token
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Frame-Options": "DENY",
}

_HIGHEST_PORT = 65535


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


def listen(port: int) -> socket.socket:
    """Returns a socket that listens on loopback. Port 0 takes any that is free."""
    require_number("--port", port, 0, _HIGHEST_PORT, whole=True)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"Port {port} cannot be used ({error.strerror}). Give another --port, or none.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each short answer waits for 40 ms
    return listener


def serve(workspace: Workspace, listener: socket.socket, open_browser: bool) -> None:
    """Prints the address, with a new token, and answers requests until the process is stopped."""
    port = listener.getsockname()[1]
    token = secrets.token_urlsafe(24)
    app = Guard(application(workspace), port, token)
    config = uvicorn.Config(app, log_level="error", access_log=False, lifespan="off", ws="none", proxy_headers=False)
    address = f"http://{LOOPBACK}:{port}/?token={token}"
    print(address, flush=True)
    say("Open this address, and keep it to yourself. Ctrl-C stops. Research software, not a medical device.")
    if open_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    try:
        uvicorn.Server(config).run(sockets=[listener])
    finally:
        workspace.jobs.stop()
