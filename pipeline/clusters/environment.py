"""Leave the caller's environment variables as they were, whatever our libraries set."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager


@contextmanager
def restored(names: Collection[str]) -> Iterator[None]:
    """After the block, each of these variables has its earlier value, or none."""
    saved = {name: os.environ[name] for name in names if name in os.environ}
    try:
        yield
    finally:
        for name in set(names) - saved.keys():
            os.environ.pop(name, None)
        os.environ.update(saved)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread: the cluster supplies the parallelism, and BLAS's rounding depends on its threads."""
    with restored(["KMP_DUPLICATE_LIB_OK"]):  # threadpoolctl sets it, to look at several OpenMP libraries safely
        from threadpoolctl import threadpool_limits

        os.environ.setdefault("KMP_DUPLICATE_LIB_OK", "True")
        with threadpool_limits(1):
            yield
