"""The HTTP routes."""

import asyncio
import hashlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Query, Request, Response
from fastapi import Path as InPath
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel, ConfigDict, Field
from pydantic_core import to_json

from scusum.serve.guards import Guards, refusal_response
from scusum.serve.intake import Delivery
from scusum.serve.limits import Refused, checked_name
from scusum.serve.metrics import Snapshot
from scusum.serve.records import CSV, JSON, JSON_LINES, MEDIA_TYPES
from scusum.serve.store import ALARMS, VERDICTS
from scusum.serve.verdicts import judge
from scusum.serve.views import details, summaries
from scusum.serve.worker import Worker

PAGE = Path(__file__).with_name("page")
MAX_LISTED = 10_000

Name = Annotated[str, InPath(alias="id", description="The stream's name.")]
After = Annotated[int, Query(ge=0, lt=2**63, description="Give only those with a greater id.")]
Limit = Annotated[int, Query(ge=1, le=MAX_LISTED)]

_EXAMPLE = [{"time": "2024-03-15T10:00:00Z", "flow": 3.2, "pressure": 4.1}]
# This route reads its own request: FastAPI's checks would cost more than watching a row does.
_ROWS_REQUEST = {
    "parameters": [
        {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}},
        {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}},
    ],
    "requestBody": {
        "required": True,
        "content": {
            JSON: {"schema": {"type": "array", "items": {"type": "object"}}, "example": _EXAMPLE},
            JSON_LINES: {"schema": {"type": "string"}},
            CSV: {"schema": {"type": "string"}},
        },
    },
}


class RowError(BaseModel):
    row: int = Field(description="Its place in the body, from 0.")
    error: str


class Receipt(BaseModel):
    accepted: int = Field(description="New rows, which are now on disk.")
    repeated: int = Field(description="Rows that were taken before.")
    rejected: int = Field(description="Rows that cannot be read. `errors` has the first of them.")
    alarms: list[dict[str, Any]] = Field(description="Those that the accepted rows raised.")
    errors: list[RowError]
    warnings: list[str]


class Verdict(BaseModel):
    model_config = ConfigDict(extra="forbid")

    verdict: Literal["accept", "dismiss", "name", "pause", "resume"]
    incident: int | None = Field(None, ge=0, lt=2**31, strict=True, description="By default the open one.")
    name: str | None = Field(None, description="Of the fault, for the verdict `name`.")


class _Json(JSONResponse):
    """Takes arrays too, and writes null for NaN."""

    def render(self, content: Any) -> bytes:
        return to_json(content, inf_nan_mode="null", fallback=lambda value: value.tolist())


def _invalid_request(_: Request, error: RequestValidationError) -> Response:
    """One sentence, like every other refusal. FastAPI's own answer repeats the input, and fails on a NaN."""
    causes = [f"{one['loc'][-1]}: {one['msg']}" for one in error.errors()]
    return refusal_response(Refused(422, "; ".join(causes).encode(errors="replace").decode() + "."))


def make_app(worker: Worker, status: Callable[[], dict[str, Any]], token: str | None) -> Guards:
    """The ASGI application.

    Args:
        worker: of the fleet.
        status: gives the content of `GET /v1/status`, on the worker's thread.
        token: that clients must send, or None.
    """
    # FastAPI's own pages of documentation load scripts from elsewhere.
    app = FastAPI(title="scusum", version=version("scusum"), docs_url=None, redoc_url=None)
    app.exception_handler(Refused)(lambda _, refusal: refusal_response(refusal))
    app.exception_handler(RequestValidationError)(_invalid_request)
    fleet = worker.fleet

    async def ask(function: Callable[[], Any]) -> Response:
        return _Json(await asyncio.wrap_future(worker.call(function)))

    @app.post(
        "/v1/streams/{id:path}/rows",
        responses={200: {"model": Receipt}, 422: {"model": Receipt, "description": "Every row was bad."}},
        openapi_extra=_ROWS_REQUEST,
    )
    async def add_rows(request: Request) -> Response:
        """Watch a stream's next rows. The answer comes once they are on disk."""
        given = request.headers.get("content-type", "").partition(";")[0].strip().lower()
        if given and given not in MEDIA_TYPES:
            raise Refused(415, f"Set the Content-Type to {JSON}, {JSON_LINES} or {CSV}.")
        key = request.headers.get("idempotency-key")
        key = hashlib.sha256(key.encode()).hexdigest()[:24] if key else None
        delivery = Delivery(request.path_params["id"], await request.body(), MEDIA_TYPES.get(given), key)
        [answer] = await asyncio.wrap_future(worker.deliver([delivery]))
        if isinstance(answer, Refused):
            return refusal_response(answer)
        return _Json(
            answer, 422 if answer["rejected"] and not answer["accepted"] + answer["repeated"] else 200
        )

    @app.post("/v1/streams/{id:path}/verdicts")
    async def add_verdict(stream: Name, given: Verdict) -> Response:
        """Name, dismiss or accept an incident, or pause or resume the stream."""
        if (given.name is not None) != (given.verdict == "name"):
            raise Refused(422, "The verdict 'name' needs a name, and no other takes one.")
        name = None if given.name is None else checked_name(given.name.strip(), "A fault's name")
        incident = None if given.verdict in ("pause", "resume") else given.incident
        return await ask(lambda: judge(fleet, stream, given.verdict, incident, name))

    @app.get("/v1/streams")
    async def list_streams() -> Response:
        """All streams, the worst first."""
        return await ask(lambda: summaries(fleet))

    @app.get("/v1/streams/{id:path}")
    async def show_stream(stream: Name) -> Response:
        """One stream, with its recent frames and their expected band, and its latest alarms and verdicts."""
        return await ask(lambda: details(fleet, stream))

    @app.delete("/v1/streams/{id:path}", status_code=204)
    async def delete_stream(stream: Name) -> None:
        """Forget a stream and all that it has learned. Its alarms stay."""
        await ask(lambda: fleet.remove(stream))

    @app.get("/v1/alarms")
    async def list_alarms(after: After = 0, limit: Limit = MAX_LISTED, stream: str | None = None) -> Response:
        """Alarms and notices, in order, each with a rising id."""
        return await ask(lambda: fleet.store.records(ALARMS, after, limit, stream))

    @app.get("/v1/verdicts")
    async def list_verdicts(
        after: After = 0, limit: Limit = MAX_LISTED, stream: str | None = None
    ) -> Response:
        """Verdicts, in order, each with a rising id."""
        return await ask(lambda: fleet.store.records(VERDICTS, after, limit, stream))

    @app.get("/v1/status")
    async def show_status() -> Response:
        """The state of the database, the broker and the webhook, and the latest refusals."""
        return await ask(status)

    @app.get("/metrics", response_class=Response)
    async def metrics() -> Response:
        """For Prometheus."""
        snapshot = worker.call(lambda: Snapshot(summaries(fleet), status(), fleet.counts))
        text = await asyncio.to_thread((await asyncio.wrap_future(snapshot)).text)
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")

    @app.get("/healthz")
    async def health() -> Response:
        """200 while rows can be taken. It needs no token."""
        return _Json({"ready": worker.is_ready}, 200 if worker.is_ready else 503)

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(PAGE / "index.html")

    app.mount("/page", StaticFiles(directory=PAGE))
    return Guards(app, token)
