"""One run at a time in a local output folder."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from cimrel.pipeline.storage.output import Output
from cimrel.reliability.errors import InputError, RunError

_NO_FLOCK = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
# A run renews its lease three times in this period. It is also how long a second run takes to be turned away.
_LEASE_SECONDS = 10.0


@contextmanager
def claimed(output: Output) -> Iterator[None]:
    """Hold the output for one run. However that ends, the next can have it. URLs have no lock."""
    if not output.local:
        yield
        return
    try:
        os.makedirs(output.root, exist_ok=True)
        lock = _acquired(output)
    except Timeout:
        raise RunError(f"another run is using {output.url}; wait for it, or choose another output") from None
    except OSError as error:
        raise InputError(f"{output.url} cannot be written: {error.strerror}", "output") from None
    try:
        yield
    finally:
        lock.release()


def _acquired(output: Output) -> BaseFileLock:
    """The system's lock; or, as on many Lustre and NFS mounts, a file that its holder keeps renewing.

    That file is taken over at once if its holder has died on this machine, and otherwise when it is not renewed.
    """
    lock: BaseFileLock = FileLock(output.path(".cimrel.lock"), blocking=False, fallback_to_soft=False)
    try:
        lock.acquire()
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lock = SoftFileLease(output.path(".cimrel.lease"), lease_duration=_LEASE_SECONDS, timeout=_LEASE_SECONDS + 1)
        lock.acquire()
    return lock
