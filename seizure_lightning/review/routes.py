"""What the browser can ask for. A recording is named by its key in `Workspace.items`, and never by a path."""

import base64
import hashlib
import json
from collections.abc import Callable, Mapping
from importlib.resources import files
from typing import Any
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.routing import Route

from seizure_lightning.errors import InputError
from seizure_lightning.inference.report.pages import asset as shared_asset
from seizure_lightning.io.files import require_at_most
from seizure_lightning.review.edits import Conflict
from seizure_lightning.review.exports import export
from seizure_lightning.review.item import Item, describe_labels
from seizure_lightning.review.workspace import Workspace

#: Answers a question about a recording, given the address's parameters or the request's JSON.
Answer = Callable[[Workspace, Item, Mapping[str, Any]], Any]
_BAD_REQUEST, _NOT_FOUND, _CONFLICT = 400, 404, 409
_MAX_REQUEST_BYTES = 64 << 10
_READER_SCRIPTS = (
    "api.js",
    "paging.js",
    "trends.js",
    "overview.js",
    "detector.js",
    "marking.js",
    "stops.js",
    "pointer.js",
    "reader.js",
)


def _asset(name: str) -> str:
    return (files("seizure_lightning.review") / "page" / name).read_text(encoding="utf-8")


def _page(body: str, script: str) -> Response:
    """Returns a whole page. Its policy lets only this one script run, and lets it reach only this server."""
    checksum = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{checksum}'; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'"
    )
    head = '<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>Review</title><link rel="icon" href="data:,">'
    style = shared_asset("review.css") + _asset("app.css")
    content = f"{head}<style>{style}</style>\n{_asset(body)}<script>{script}</script></html>\n"
    return HTMLResponse(content, headers={"Content-Security-Policy": policy})


def _json(value: Any) -> Response:
    return Response(json.dumps(value, separators=(",", ":")), media_type="application/json")


def _candidates(workspace: Workspace, item: Item, given: Mapping[str, Any]) -> Any:
    threshold = float(given["threshold"]) if "threshold" in given else None
    return item.found and [event._asdict() | {"end": event.end} for event in item.found.candidates(threshold)]


def _export(workspace: Workspace, item: Item, given: Mapping[str, Any]) -> Response:
    name, content = export(given["kind"], item.labels.read(), item.entry.recording, item.name)
    headers = {"Content-Disposition": f"attachment; filename*=UTF-8''{quote(name)}"}
    return Response(content, media_type="application/octet-stream", headers=headers)


_QUESTIONS: dict[str, Answer] = {
    "recording": lambda workspace, item, given: (
        item.describe() | {"others": len(workspace.items) - 1, "files": workspace.surroundings(item)}
    ),
    "eeg": lambda workspace, item, given: item.traces.read(
        given["montage"], float(given["start"]), float(given["stop"])
    ),
    "labels": lambda workspace, item, given: describe_labels(item.labels.read()),
    "scores": lambda workspace, item, given: item.describe_scores(),
    "candidates": _candidates,
    "stop": lambda workspace, item, given: workspace.next_stop(
        item, given["kind"], float(given["from"]), int(given["direction"])
    ),
    "trends": lambda workspace, item, given: item.trends(workspace.jobs),
    "export": _export,
}
_ACTIONS: dict[str, Answer] = {
    "mark": lambda workspace, item, given: describe_labels(item.labels.set_mark(**given)),
    "read": lambda workspace, item, given: describe_labels(item.set_read(**given)),
    "undo": lambda workspace, item, given: describe_labels(item.labels.undo(**given)),
    "detect": lambda workspace, item, given: item.detect(workspace.jobs),
}


async def _json_of(request: Request) -> Any:
    """Returns what a request holds, and stops reading one that is far longer than any edit."""
    body = b""
    require_at_most("The request", int(request.headers.get("content-length", 0)), _MAX_REQUEST_BYTES, "bytes")
    async for part in request.stream():
        body += part
        require_at_most("The request", len(body), _MAX_REQUEST_BYTES, "bytes")
    return json.loads(body)


def _route(workspace: Workspace, name: str, answer: Answer, method: str) -> Route:
    async def endpoint(request: Request) -> Response:
        item = workspace.items.get(request.query_params.get("recording", ""))
        if item is None:
            return PlainTextResponse("This recording is not among those under review.", _NOT_FOUND)
        try:
            given = await _json_of(request) if method == "POST" else request.query_params
            result = await run_in_threadpool(answer, workspace, item, given)
        except Conflict as conflict:
            return PlainTextResponse(str(conflict), _CONFLICT)
        except (InputError, OSError) as error:
            return PlainTextResponse(str(error).encode(errors="replace"), _BAD_REQUEST)
        except (ValueError, KeyError, TypeError, RecursionError, OverflowError) as error:
            return PlainTextResponse(f"This cannot be done: {str(error)[:200]}.".encode(errors="replace"), _BAD_REQUEST)
        return result if isinstance(result, Response) else _json(result)

    return Route(f"/api/{name}", endpoint, methods=[method])


def application(workspace: Workspace) -> Starlette:
    """Returns the app, which must be put behind a `Guard`."""

    def home(request: Request) -> Response:
        if "recording" not in request.query_params and len(workspace.items) + len(workspace.problems) > 1:
            return _page("cohort.html", _asset("api.js") + _asset("cohort.js"))
        shared = "".join(map(shared_asset, ("signal.js", "draw.js", "reasons.js")))
        return _page("reader.html", shared + "".join(map(_asset, _READER_SCRIPTS)))

    def cohort(request: Request) -> Response:
        return _json({"rows": [item.progress() for item in workspace.items.values()], "problems": workspace.problems})

    routes = [Route("/", home), Route("/api/cohort", cohort)]
    routes += [_route(workspace, name, answer, "GET") for name, answer in _QUESTIONS.items()]
    routes += [_route(workspace, name, answer, "POST") for name, answer in _ACTIONS.items()]
    return Starlette(routes=routes)
