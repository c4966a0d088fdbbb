"""Serving the app on loopback until Ctrl-C."""

import secrets
import socket
import threading
import webbrowser

import uvicorn

from seizure_lightning.console import say
from seizure_lightning.errors import InputError, require_number
from seizure_lightning.review.desk import Desk
from seizure_lightning.review.guard import LOOPBACK, Guard
from seizure_lightning.review.routes import application

_HIGHEST_PORT = 65535


def listen(port: int) -> socket.socket:
    """Returns a socket that listens on loopback. Port 0 takes any that is free."""
    require_number("--port", port, 0, _HIGHEST_PORT, whole=True)
    try:
        listener = socket.create_server((LOOPBACK, port))
    except OSError as error:
        raise InputError(f"Port {port} cannot be used ({error.strerror}). Give another --port, or none.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each short answer waits for 40 ms
    return listener


def serve(desk: Desk, listener: socket.socket, open_browser: bool) -> None:
    """Prints the address, with a new token, and answers requests until the process is stopped."""
    port = listener.getsockname()[1]
    token = secrets.token_urlsafe(24)
    app = Guard(application(desk), port, token)
    config = uvicorn.Config(app, log_level="error", access_log=False, lifespan="off", ws="none", proxy_headers=False)
    address = f"http://{LOOPBACK}:{port}/?token={token}"
    print(address, flush=True)
    say("Open this address, and keep it to yourself. Ctrl-C stops. Research software, not a medical device.")
    if open_browser:
        threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
    try:
        uvicorn.Server(config).run(sockets=[listener])
    finally:
        desk.jobs.stop()
