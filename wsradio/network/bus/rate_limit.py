"""Limiting how often each sender is heard."""

from collections import OrderedDict

_MAX_SENDERS = 50_000


class RateLimiter:
    """A bucket of tokens for each sender."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._buckets: OrderedDict[object, tuple[float, float]] = OrderedDict()

    def admits(self, sender: object, now_s: float) -> bool:
        tokens, then_s = self._buckets.pop(sender, (self._burst, now_s))
        tokens = min(tokens + (now_s - then_s) * self._per_s, self._burst)
        self._buckets[sender] = (tokens - 1 if tokens >= 1 else tokens, now_s)
        if len(self._buckets) > _MAX_SENDERS:
            self._buckets.popitem(last=False)
        return tokens >= 1
