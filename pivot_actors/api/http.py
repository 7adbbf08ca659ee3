"""The HTTP face of `pivot serve`: its routes, and the checks that every request passes first."""

import asyncio
import hmac
import time
from typing import Annotated, Any, Literal, Self

from fastapi import FastAPI, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    StrictBool,
    StrictFloat,
    StrictInt,
    StrictStr,
    ValidationError,
    model_validator,
)
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Receive, Scope, Send

from pivot_actors.api.connections import BODY_SECONDS
from pivot_actors.api.listener import is_loopback
from pivot_actors.errors import InputError
from pivot_actors.models.question import Question
from pivot_actors.org.broken_feed import feed_warning
from pivot_actors.org.files import describe_problems
from pivot_actors.org.metrics import server_metrics
from pivot_actors.org.serving.asker import Overloaded
from pivot_actors.org.serving.batches import LONGEST_ID, MOST_IDS, OverQuota, ServedAnswer, Unavailable
from pivot_actors.org.serving.promotion import ModelService
from pivot_actors.version import VERSION

MOST_BODY_BYTES = 256 * 1024
_RETRY = {"Retry-After": "1"}


class PredictRequest(BaseModel):
    model_config = ConfigDict(extra="forbid")

    ids: list[Annotated[StrictStr, Field(max_length=LONGEST_ID)] | StrictInt] = Field(
        max_length=MOST_IDS, description="As predictions.csv writes them. A whole number stands for its digits."
    )
    values: list[dict[str, StrictStr | StrictBool | StrictInt | StrictFloat | None] | None] | None = Field(
        None, description="For each id, this party's own columns, in place of its stored row. Null keeps that row."
    )

    @model_validator(mode="after")
    def _one_row_an_id(self) -> Self:
        if self.values is not None and len(self.values) != len(self.ids):
            raise ValueError(f"`values` needs one object for each id: it has {len(self.values)} for {len(self.ids)}")
        return self


class PredictedRow(BaseModel):
    id: str
    prediction: str | float | None = Field(None, description="A class or a number. Null if a party lacks the id.")
    band: int | None = Field(None, description="With --bands, in place of `prediction`: how many cut-offs it exceeds.")
    probabilities: dict[str, float] | None = Field(None, description="By class. Only with --probabilities.")
    reasons: list[str] | None = Field(None, description="Only with --reasons: the columns that raise the score most.")

    @classmethod
    def of(cls, text: str, answer: ServedAnswer | None, question: Question) -> Self:
        """Only what was asked for is set, and so written."""
        fields: dict[str, Any] = {"band" if question.bands else "prediction": answer and answer.prediction}
        if question.probabilities:
            fields["probabilities"] = answer and answer.probabilities
        if question.reasons:
            fields["reasons"] = answer and answer.reasons
        return cls(id=text, **fields)


class PredictResponse(BaseModel):
    model: str = Field(description="The model that gave these answers. Never an alias.")
    predictions: list[PredictedRow] = Field(description="One for each id, in the order of the request.")
    warnings: list[str] = Field([], description="Only if `values` or a party's feed are unlike training's rows.")


class HealthResponse(BaseModel):
    status: Literal["ready", "degraded"] = Field("ready", description="Degraded while a feed looks broken.")
    model: str = Field(description="The model that answers now. Never an alias.")
    promotion: str | None = Field(
        None, description="Only while the alias does not point at that model, with the cause."
    )
    warnings: list[str] = Field([], description="Only if degraded. Each names a party.")


class ErrorResponse(BaseModel):
    error: str
    model: str | None = Field(None, description="Only from /health.")


_FAILURES = {
    401: "The bearer token is missing or wrong.",
    403: "A party's quota does not cover the request, or the request comes from a web page.",
    408: "The body did not arrive in time.",
    413: f"The body is larger than {MOST_BODY_BYTES // 1024} KiB.",
    422: "The body is not such a request, or its `values` cannot be used.",
    429: "Requests come too fast, or too many are waiting.",
    503: "A party or the broker is away. The text names it.",
}


def build_app(service: ModelService, token: str | None, rate: float) -> ASGIApp:
    """`rate` is the most requests a second."""
    # The pages for browsing the description would load scripts from the internet.
    app = FastAPI(title="pivot serve", version=VERSION, docs_url=None, redoc_url=None)
    body = {"required": True, "content": {"application/json": {"schema": PredictRequest.model_json_schema()}}}

    @app.exception_handler(HTTPException)
    async def explain(request: Request, error: HTTPException) -> Response:
        return _error(error.status_code, error.detail, dict(error.headers or {}))

    @app.get("/health", response_model=HealthResponse, responses=_described(401, 429, 503))
    async def health() -> Response:
        """Whether every party is ready."""
        model = service.asker.invitation.model
        if problem := service.asker.problem():
            return _json(ErrorResponse(error=str(problem), model=model), 503, _RETRY)
        ready = HealthResponse(status="ready", model=model)
        if promotion := service.unfinished_promotion():
            ready.promotion = promotion
        if broken := service.asker.broken_feeds:
            ready.status, ready.warnings = "degraded", list(map(feed_warning, broken))
        return _json(ready)

    @app.get("/metrics", response_class=PlainTextResponse, responses=_described(401, 429))
    async def metrics() -> Response:
        """For Prometheus."""
        asker = service.asker
        text = server_metrics(asker.problem() is None, asker.invitation.members, asker.broken_feeds)
        return Response(text, media_type=CONTENT_TYPE_LATEST)

    @app.post(
        "/predict",
        response_model=PredictResponse,
        responses=_described(*_FAILURES),
        openapi_extra={"requestBody": body},
    )
    async def predict(request: Request) -> Response:
        """Predict the rows with these ids. The partners learn the ids, and each counts towards their quotas."""
        try:
            asked = PredictRequest.model_validate_json(await _read_body(request))
            ids = list(map(str, asked.ids))
            served = await service.predict(ids, asked.values or ())
        except ValidationError as error:
            return _error(422, f'the body must be like {{"ids": ["17"]}}: {describe_problems(error)}')
        except InputError as error:
            return _error(422, str(error))
        except Overloaded as error:
            return _error(429, str(error), _RETRY)
        except OverQuota as error:
            return _error(403, str(error))
        except Unavailable as error:
            return _error(503, str(error), _RETRY)
        question = service.asker.invitation.question
        rows = [PredictedRow.of(text, answer, question) for text, answer in zip(ids, served.answers, strict=True)]
        response = PredictResponse(model=served.model, predictions=rows)
        if served.warnings:
            response.warnings = served.warnings
        return _json(response)

    if token is not None:
        description = app.openapi()
        description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        description["security"] = [{"token": []}]
    return _CallerChecks(app, token, rate)


class _CallerChecks:
    """Checks the caller before the rate, so that a stranger cannot use up the callers' allowance."""

    def __init__(self, app: ASGIApp, token: str | None, rate: float) -> None:
        self._app = app
        self._token = token and token.encode()
        self._rate = rate
        self._allowance = self._burst = max(rate, 1.0)
        self._allowance_at = time.monotonic()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await (self._check_caller(dict(scope["headers"])) or self._check_rate() or self._app)(scope, receive, send)

    def _check_caller(self, headers: dict[bytes, bytes]) -> Response | None:
        if self._token:
            scheme, _, given = headers.get(b"authorization", b"").partition(b" ")
            if scheme.lower() != b"bearer" or not hmac.compare_digest(given, self._token):
                return _error(401, "send the header Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"})
        # Loopback keeps other machines out, but not a web page in a browser on this one.
        elif b"origin" in headers or not is_loopback(_host_name(headers.get(b"host", b"localhost"))):
            return _error(403, "without a token, only programs that call localhost by that name or address are served")
        return None

    def _check_rate(self) -> Response | None:
        now = time.monotonic()
        earned = (now - self._allowance_at) * self._rate
        self._allowance, self._allowance_at = min(self._allowance + earned, self._burst), now
        if self._allowance < 1:
            return _error(429, f"more than {self._rate:g} requests a second; see --max-rate", _RETRY)
        self._allowance -= 1
        return None


def _host_name(header: bytes) -> str:
    host = header.decode("latin-1")
    return host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]


async def _read_body(request: Request) -> bytearray:
    body = bytearray()
    try:
        async with asyncio.timeout(BODY_SECONDS):
            async for chunk in request.stream():
                body += chunk
                if len(body) > MOST_BODY_BYTES:
                    raise HTTPException(413, f"the body is larger than {MOST_BODY_BYTES // 1024} KiB")
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, f"the body did not arrive within {BODY_SECONDS:g} s") from None
    return body


def _described(*statuses: int) -> dict[int | str, dict[str, Any]]:
    return {status: {"model": ErrorResponse, "description": _FAILURES[status]} for status in statuses}


def _json(content: BaseModel, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    return Response(content.model_dump_json(exclude_unset=True), status, headers, "application/json")


def _error(status: int, text: str, headers: dict[str, str] | None = None) -> Response:
    return _json(ErrorResponse(error=text), status, headers)
