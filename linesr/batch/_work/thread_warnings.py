"""Collect the warnings of one thread, which `warnings.catch_warnings` cannot do on a Dask worker with several."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from linesr._runtime.notes import Note, kind_of

_lock = threading.Lock()
_collectors: dict[int, list[str]] = {}  # by thread
_redirection = ExitStack()


@contextmanager
def collecting_warnings() -> Iterator[list[str]]:
    """A list that receives a `Note` for each warning from this thread, in place of standard error."""
    messages: list[str] = []
    with _lock:
        if not _collectors:
            _redirect()
        _collectors[threading.get_ident()] = messages
    try:
        yield messages
    finally:
        with _lock:
            del _collectors[threading.get_ident()]
            if not _collectors:
                _redirection.close()


def _redirect() -> None:
    _redirection.enter_context(warnings.catch_warnings())
    warnings.simplefilter("always", UserWarning)
    usual = warnings.showwarning

    def show(message: Warning | str, *details: Any, **named: Any) -> None:
        messages = _collectors.get(threading.get_ident())
        if messages is None:
            usual(message, *details, **named)
        else:
            messages.append(_as_note(message))

    warnings.showwarning = show


def _as_note(message: Warning | str) -> Note:
    given = message.args[0] if isinstance(message, Warning) and message.args else message
    sentence = str(message).rstrip(".") + "."  # several share one cell of the summary
    return Note(sentence, kind_of(given if isinstance(given, Note) else sentence))
