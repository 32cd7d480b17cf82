"""Starts a server on a port that another process may still hold."""

import asyncio
import errno
import logging
import os
from collections.abc import Awaitable, Callable
from typing import TypeVar

from bspcore import limits
from bspcore.errors import InputError, RunError

log = logging.getLogger(__name__)

T = TypeVar("T")

_RETRY_S = 0.25


async def listen_when_free(listen: Callable[[], Awaitable[T]], *, failure: str, fix: str) -> T:
    """Await `listen` until its port is free, for a few seconds at most, and return its result.

    A port that stays busy is a RunError, since a later start may find it free. An address that cannot be used at all is
    an InputError. Their messages begin with `failure` and end with `fix`.
    """
    for attempt in range(round(limits.BUSY_WAIT_S / _RETRY_S) + 1):
        if attempt:
            await asyncio.sleep(_RETRY_S)
        try:
            return await listen()
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise InputError(f"{failure}: {_reason(error)}. {fix}.") from None
        if not attempt:
            log.warning("%s yet, as the port is in use; waiting up to %g s", failure, limits.BUSY_WAIT_S)
    raise RunError(f"{failure}: another program is using the port. {fix}, or stop that program.")


def _reason(error: OSError) -> str:
    """Return the system's own words, around which asyncio repeats the address. A failed lookup has no such number."""
    if error.errno and error.errno in errno.errorcode:
        return os.strerror(error.errno)
    return error.strerror or str(error)
