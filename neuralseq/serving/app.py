"""The routes of the service."""

import re
from base64 import b64encode
from collections.abc import Awaitable, Callable, Mapping
from functools import partial, wraps
from hashlib import sha256
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, HTTPException, Request, Response, Security
from fastapi.exception_handlers import http_exception_handler
from fastapi.responses import HTMLResponse
from fastapi.security import HTTPBearer
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

import neuralseq
from neuralseq.errors import NeuralseqError, did_you_mean
from neuralseq.model import Model
from neuralseq.serving.batcher import Batcher
from neuralseq.serving.guards import Guards
from neuralseq.serving.prediction import answer, check_features
from neuralseq.serving.schema import Answer, Health, ModelSummary, Query, Refusal
from neuralseq.serving.settings import Settings

_REFUSALS = {
    401: "The bearer token is missing or wrong.",
    403: "The service is on loopback and has no token, and the header Host or Origin is not local.",
    404: "No model has that name.",
    408: "The body arrived too slowly.",
    413: "The body is too large.",
    422: "The body is not a valid query, or the model cannot label it.",
    503: "The queue is full. Try again later.",
}


def make_app(models: Mapping[str, Model], settings: Settings) -> ASGIApp:
    """Return the ASGI application that serves `models` under their names.

    A request can only choose among these names, so it can never make the service open a path.
    """
    # FastAPI's own pages of documentation are left out, because they load scripts from another site.
    app = FastAPI(title="neuralseq", version=neuralseq.__version__, docs_url=None, redoc_url=None)
    guards = Guards(settings)
    batchers = {name: Batcher(partial(answer, model, settings.limits)) for name, model in models.items()}
    security = [Security(HTTPBearer(auto_error=False))] if settings.token else []  # For the schema alone.
    page, page_headers = _page()

    # The body is read here, and not by FastAPI, so that a refusal comes before the body is in memory.
    @app.post(
        "/predict",
        operation_id="predict",
        response_model=Answer,
        responses=_documented(*_REFUSALS),
        dependencies=security,
        openapi_extra={
            "requestBody": {
                "required": True,
                "content": {"application/json": {"schema": Query.model_json_schema()}},
            }
        },
    )
    async def predict(request: Request) -> Response:
        """Label text or tokens."""
        guards.authorise(request)
        with guards.place_in_queue():
            try:
                body = await guards.read_body(request)
                query = Query.parse(body)
                name = _model_name(query, models)
                check_features(models[name], query)
                guards.check_backlog(batchers[name].waiting_size)
                result = await batchers[name].submit(query, len(body), request.is_disconnected)
                return Response(result, media_type="application/json")
            except NeuralseqError as error:
                raise HTTPException(422, str(error)) from None
            except (ClientDisconnect, ConnectionAbortedError):
                return Response(status_code=400)  # Nobody is left to read this.

    @app.get("/models", operation_id="models", responses=_documented(401, 403), dependencies=security)
    async def list_models(request: Request) -> list[ModelSummary]:
        """List the models that are being served."""
        guards.authorise(request)
        return [
            ModelSummary(name=name, targets=list(model.targets), features=list(model.features))
            for name, model in models.items()
        ]

    @app.get("/health", operation_id="health")
    async def health() -> Health:
        """Show that the service is running. This needs no token, and is answered when the queue is full."""
        return Health(status="ok")

    @app.get("/", include_in_schema=False)
    async def show_page() -> Response:
        """Return the page on which to try the models."""
        return HTMLResponse(page, headers=page_headers)

    return _with_shortcut(app, "/predict", predict)


def _with_shortcut(app: ASGIApp, path: str, endpoint: Callable[[Request], Awaitable[Response]]) -> ASGIApp:
    """Return `app`, except that a POST to `path` goes straight to the `endpoint` that `app` has for it.

    FastAPI's middleware, routing and dependencies take as long as tagging a sentence in a batch does.
    """

    @wraps(app, updated=())
    async def dispatch(scope: Scope, receive: Receive, send: Send) -> None:
        if scope.get("method") != "POST" or scope["path"] != path:
            return await app(scope, receive, send)
        request = Request(scope, receive)
        try:
            response = await endpoint(request)
        except HTTPException as error:
            response = await http_exception_handler(request, error)
        await response(scope, receive, send)

    return dispatch


def _model_name(query: Query, models: Mapping[str, Model]) -> str:
    """Return the name of the model that `query` asks for."""
    if query.model is None:
        if len(models) > 1:
            raise HTTPException(422, f"model: expected one of {', '.join(models)}")
        return next(iter(models))
    if query.model not in models:
        raise HTTPException(404, f"unknown model {query.model!r}; {did_you_mean(query.model, models)}")
    return query.model


def _documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI descriptions of the refusals with these `statuses`."""
    return {status: {"model": Refusal, "description": _REFUSALS[status]} for status in statuses}


def _page() -> tuple[str, dict[str, str]]:
    """Return the page, and the headers with which a browser runs its one script and loads nothing else."""
    page = files("neuralseq.serving").joinpath("page.html").read_text(encoding="utf-8")
    [script] = re.findall(r"<script>(.*)</script>", page, re.DOTALL)
    digest = b64encode(sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; script-src 'sha256-{digest}'; style-src 'unsafe-inline'; img-src data:; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    )
    return page, {"Content-Security-Policy": policy}
