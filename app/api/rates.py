"""Each user's rate of requests, as a token bucket that holds one minute's worth."""

import math
import time

from worker.errors import ServiceError


class RateError(ServiceError):
    code, status = "rate_limited", 429

    def __init__(self, per_minute: int, retry_after: int) -> None:
        super().__init__(
            f"You may send {per_minute} requests a minute; try again in {retry_after} s. To follow a job, "
            "use ?wait=60 instead of asking again and again."
        )
        self.retry_after = retry_after


class RateLimiter:
    def __init__(self, per_minute: int) -> None:
        self._per_minute = per_minute
        #: User → the requests left, and when that was.
        self._buckets: dict[str, tuple[float, float]] = {}

    def admit(self, user: str) -> None:
        now, rate = time.monotonic(), self._per_minute / 60
        left, then = self._buckets.get(user, (self._per_minute, now))
        left = min(self._per_minute, left + (now - then) * rate)
        if left < 1:
            raise RateError(self._per_minute, math.ceil((1 - left) / rate))
        self._buckets[user] = (left - 1, now)
