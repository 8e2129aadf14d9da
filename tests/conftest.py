import gc
import itertools
import warnings
from types import SimpleNamespace

import pytest
import scipy.linalg  # noqa: F401 (it has a BLAS of its own, which must be loaded to be limited)
from hypothesis import settings
from servers import running_slurm

import cimrel
from cimrel.pipeline.cli import main
from cimrel.pipeline.clusters.connection import connect
from cimrel.pipeline.clusters.environment import restored
from cimrel.pipeline.clusters.settings import Local

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
gc.set_threshold(200_000, 20, 20)  # as the command does


@pytest.fixture(scope="session", autouse=True)
def _as_in_the_command():
    """A second thread of BLAS would spin on the core of another test. The libraries' objects are never garbage."""
    gc.freeze()
    with restored(["KMP_DUPLICATE_LIB_OK"]):
        from threadpoolctl import threadpool_limits
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def client():
    with connect(Local(name="local", workers=2, processes=False, patience=60), print) as shared:
        yield shared.client


@pytest.fixture
def run(client):
    """`cimrel.run` on the shared cluster; into a new folder unless an output is given."""
    numbers = itertools.count()

    def run(study, *overrides):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            return cimrel.run(study, [f"output=out{next(numbers)}", *overrides], client=client)

    return run


@pytest.fixture
def cli(capsys):
    def cli(*words):
        capsys.readouterr()
        status = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return cli


@pytest.fixture
def slurm(monkeypatch):
    with running_slurm(monkeypatch):
        yield
