"""Who is asking. Every route under /v1 belongs to a router from here."""

from typing import Annotated

from fastapi import APIRouter, Depends, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from app.api.problems import answers, invalid_request
from app.api.service import TheService
from worker.errors import ServiceError
from worker.store import accounts
from worker.store.accounts import Identity

_BEARER = HTTPBearer(
    auto_error=False,
    scheme_name="token",
    description="From `gramian token create`. A server that listens on loopback needs none.",
)


async def _identify(
    service: TheService, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> Identity:
    identity: Identity | None = accounts.ADMIN
    if credentials is not None:
        identity = await run_in_threadpool(accounts.identify, service.store, credentials.credentials)
    elif service.token_required:
        raise ServiceError(
            'This server needs a token. Send "Authorization: Bearer TOKEN"; the administrator makes one '
            "with `gramian token create`.",
            code="token_required",
            status=401,
        )
    if identity is None:
        raise ServiceError(
            "The token is unknown or revoked. Ask the administrator for a new one.",
            code="invalid_token",
            status=401,
        )
    service.rates.admit(identity.user)
    return identity


Caller = Annotated[Identity, Depends(_identify)]


async def _user(caller: Caller) -> str:
    return caller.user


User = Annotated[str, Depends(_user)]


async def _refuse_unknown_parameters(request: Request) -> None:
    """A misspelt filter, or a `dt` in the wrong place, must not pass in silence."""
    known = [field.alias for field in request.scope["route"].dependant.query_params]
    for name in request.query_params:
        if name not in known:
            raise invalid_request(
                f'There is no query parameter "{name[:80]}"; this route has: {", ".join(known) or "none"}.'
            )


def guarded_router(tag: str) -> APIRouter:
    return APIRouter(
        tags=[tag],
        dependencies=[Depends(_identify), Depends(_refuse_unknown_parameters)],
        responses=answers(400, 401, 403, 422, 429, 503),
    )
