"""What can go wrong with a server. The library's own errors come back as their own classes."""

from collections.abc import Mapping
from typing import Any

from gramian.errors import GramianError, InvalidOptionError


class ServerError(GramianError):
    """The server refused or failed for a reason that lies outside the model and the options."""

    code = "server_error"


class UnreachableError(ServerError):
    """No answer came. A job that was submitted goes on."""

    code = "unreachable"


class AuthenticationError(ServerError):
    """The token is missing or wrong, or does not allow this."""

    code = "invalid_token"


class NotFoundError(ServerError):
    """There is no such system, job or file."""

    code = "not_found"


class LimitError(ServerError):
    """A quota, or a job's limit of time or memory, was reached."""

    code = "limit_reached"


class JobCancelledError(ServerError):
    """The job was cancelled, so it has no result."""

    code = "job_cancelled"


class WaitTimeoutError(ServerError, TimeoutError):
    """The job did not end in the time that was given. It goes on."""

    code = "wait_timeout"


_LIBRARY_ERRORS = [
    each for each in GramianError.__subclasses__() if each.__module__ == GramianError.__module__
]
_BY_CODE: dict[Any, type[GramianError]] = {
    **{each.code: each for each in _LIBRARY_ERRORS},
    "job_cancelled": JobCancelledError,
    **dict.fromkeys(["time_limit", "memory_limit"], LimitError),
    "invalid_request": InvalidOptionError,
}
_BY_STATUS: dict[Any, type[GramianError]] = {
    **dict.fromkeys([401, 403], AuthenticationError),
    **dict.fromkeys([413, 429, 507], LimitError),
    404: NotFoundError,
}


def from_problem(problem: Mapping[str, Any]) -> GramianError:
    kind = _BY_CODE.get(problem["code"]) or _BY_CODE.get(problem.get("kind"))
    return (kind or _BY_STATUS.get(problem.get("status"), ServerError))(
        problem["detail"], code=problem["code"]
    )
