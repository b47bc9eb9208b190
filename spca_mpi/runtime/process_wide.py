"""Settings of the whole interpreter, which calls from several threads must leave as they found them."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any


def shared_by_threads(context: Callable[[], AbstractContextManager[Any]]) -> Callable[[], Any]:
    """A context that the first of overlapping threads enters, and the last one leaves."""
    guard, entered, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def use() -> Iterator[None]:
        nonlocal users
        with guard:
            if not users:
                entered.enter_context(context())
            users += 1
        try:
            yield
        finally:
            with guard:
                users -= 1
                if not users:
                    entered.close()

    return use


#: For code that changes the warnings filters for a while, as numba and scikit-learn do. Two threads that do so at once
#: would each put back what the other had set.
keeping_warnings_filters = shared_by_threads(warnings.catch_warnings)
