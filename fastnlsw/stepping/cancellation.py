"""Stopping a run on another thread, which Ctrl-C does not reach."""

import contextlib
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextvars import ContextVar

_request: ContextVar[threading.Event | None] = ContextVar("request", default=None)


@contextlib.contextmanager
def cancelled_by(request: threading.Event) -> Iterator[None]:
    """Let this thread's runs within the block stop once the event is set."""
    token = _request.set(request)
    try:
        yield
    finally:
        _request.reset(token)


def check_cancelled() -> None:
    """Raise CancelledError if this thread's run is to stop."""
    request = _request.get()
    if request and request.is_set():
        raise CancelledError
