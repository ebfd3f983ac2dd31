"""Rename files on machines where a virus scanner may hold them for a moment."""

from __future__ import annotations

import errno
import time
from collections.abc import Callable

PAUSES = (0.05, 0.1, 0.2, 0.4, 0.75, 1.0, 1.0, 1.5)  # seconds


def is_held(error: OSError) -> bool:
    """Whether another program may have the file open. Windows then denies access."""
    return isinstance(error, PermissionError) or error.errno == errno.EBUSY


def patiently(rename: Callable[[], object]) -> None:
    for pause in PAUSES:
        try:
            rename()
        except OSError as error:
            if not is_held(error):
                raise
            time.sleep(pause)
        else:
            return
    rename()
