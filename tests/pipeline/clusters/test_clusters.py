import errno
import json
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest
import xarray as xr
from distributed import Security
from servers import dask_program, worker
from support import COMMAND, alive, command, free_port, lines, shell_study, start, study, wait_until

import cimrel
from cimrel.pipeline.clusters.connection import connect
from cimrel.pipeline.clusters.settings import Local
from cimrel.pipeline.sampling.task_size import Workload, task_samples
from cimrel.pipeline.storage.output import Output
from cimrel.pipeline.storage.results import read_results


@pytest.mark.slow
def test_a_remote_cluster_over_tls_that_never_sees_the_clients_files(run):
    security = Security.temporary()
    Path("cert.pem").write_text(security.tls_ca_file)
    Path("key.pem").write_text(security.tls_client_key)
    cert, key, port = Path("cert.pem").absolute(), Path("key.pem").absolute(), free_port()
    tls, address = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key], f"tls://127.0.0.1:{port}"
    remote = [
        "cluster=remote",
        f"cluster.address={address}",
        f"cluster.tls={{ca_file: {cert}, cert: {cert}, key: {key}}}",
    ]
    Path("own").mkdir()
    Path("own/model.py").write_text("import helper\ndef f(a, b): return helper.add(a, b)")
    Path("own/helper.py").write_text("def add(a, b): return a + b")
    source = study("y > 1", models={"m": {"python": "own/model.py:f", "outputs": ["y"]}})
    Path("s.yaml").write_text(str(source))
    with dask_program("scheduler", "scheduler", "--port", str(port), *tls):
        with pytest.raises(cimrel.RunError, match=r"no workers for 1 s"):
            cimrel.run("quadratic", [*remote, "cluster.patience=1", "cluster.timeout=60"])
        with start("run", "s.yaml", "method.samples=500", "output=out", *remote) as process:
            wait_until(Path("out/unfinished_config.yaml").exists)
            Path("own").rename("gone")
            with worker("worker", address, *tls):
                assert process.wait(120) == 0, process.stderr.read()
                sampled = cimrel.run(study("a + b > 1"), [*remote, "method.samples=500"])
    assert (
        cimrel.open_results("out").failures
        == sampled.failures
        == run(study("a + b > 1"), "method.samples=500").failures
    )
    assert os.listdir("worker") == []


@pytest.mark.slow
def test_a_killed_worker_costs_one_run_and_a_killed_scheduler_is_a_message(run):
    here, port = Path.cwd(), free_port()
    shell_study(f"mkdir {here}/once && {{ sleep 300 & echo $! $$ $PPID > {here}/pids; wait; }}")
    address = f"tcp://127.0.0.1:{port}"
    words = "run", "study.yaml", "cluster=remote", f"cluster.address={address}", "cluster.timeout=60", "output=out"
    with (
        dask_program("scheduler", "scheduler", "--port", str(port)) as scheduler,
        worker("a", address),
        worker("b", address),
    ):
        with start(*words, "method.samples=20") as process:
            wait_until(lambda: lines("pids"))
            *solver, host = lines("pids")[0].split()
            psutil.Process(int(host)).kill()
            assert process.wait(120) == 0, process.stderr.read()
        wait_until(lambda: not alive(solver), 15)
        assert len(lines("starts")) == 21
        with start(*words, "method.samples=1e6", "cluster.patience=10", "cluster.timeout=10") as process:
            wait_until(lambda: len(lines("starts")) > 30)
            scheduler.kill()
            _, printed = process.communicate(timeout=120)
            assert (process.returncode, "error: lost the scheduler" in printed) == (1, True), printed
            assert "Traceback" not in printed
    with pytest.warns(UserWarning, match="unfinished run"):
        kept = cimrel.open_results("out")
    assert kept.failures == run(study("a + b > 1"), "method.samples=20").failures


def test_an_unreachable_scheduler_is_a_message(cli):
    address = f"tcp://127.0.0.1:{free_port()}"
    result = cli("run", "study=quadratic", "cluster=remote", f"cluster.address={address}", "cluster.timeout=0.5")
    assert (result.status, f"error: cannot reach the scheduler at {address}" in result.err) == (1, True)


@pytest.mark.parametrize("room", [0, 4, 20])
def test_a_full_disk_is_a_message_and_spoils_nothing(run, monkeypatch, room):
    earlier = run("quadratic", "output=out")
    words, replace, writes = ("seed=1", "method.chunk_size=250000"), os.replace, iter(range(room))

    def replace_while_there_is_room(source, target):
        if source.endswith("cimrel-partial") and next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_while_there_is_room)
        with pytest.raises(cimrel.RunError, match="cannot use out: No space left"):
            run("quadratic", *words, "output=out")
    xr.testing.assert_identical(read_results(Output("out"))[0], earlier)
    xr.testing.assert_equal(run("quadratic", *words, "output=out"), run("quadratic", *words))


@pytest.mark.slow
def test_a_log_that_cannot_grow_is_a_message_and_keeps_its_runs(run):
    source = shell_study()
    limited = "import os, resource, sys; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))"
    limited += "; os.execv(sys.argv[1], sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-c", limited, *COMMAND, "run", "study.yaml", "method.samples=50", "output=out"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert (done.returncode, done.stderr.splitlines()[-1]) == (1, "error: cannot use out: File too large")
    assert (
        run(source, "method.samples=50", "output=out").failures == run(study("a + b > 1"), "method.samples=50").failures
    )
    assert len(lines("starts")) <= 50 + 7


@pytest.fixture
def bucket(monkeypatch):
    import s3fs
    from moto.server import ThreadedMotoServer

    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    settings = {"ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}", "EC2_METADATA_DISABLED": "true"}
    for key, value in (settings | {"ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}).items():
        monkeypatch.setenv(f"AWS_{key}", value)
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir("studies")
    yield "s3://studies"
    server.stop()


@pytest.mark.slow
def test_the_output_may_be_an_object_store(run, bucket):
    source, output = shell_study(), f"{bucket}/a"
    run(source, "method.samples=6", f"output={output}")
    results = run(source, "method.samples=9", f"output={output}")
    assert len(lines("starts")) == 9
    xr.testing.assert_identical(cimrel.open_results(output), results)
    assert xr.open_zarr(f"{output}/results.zarr").failures == results.failures
    first, second = (run("quadratic", f"output={output}", f"method.samples={n}", "store=samples") for n in (900, 2000))
    assert second.failures == (second.G > 0).sum() >= first.failures
    assert len(Output(output).names("chunks", second.chunk_key)) == 2
    assert not os.path.exists("s3:")
    with pytest.raises(cimrel.RunError, match="cannot use s3://no-such-bucket"):
        run("quadratic", "output=s3://no-such-bucket/a")


def test_a_message_on_its_way_when_the_scheduler_goes_raises_nothing():
    with connect(Local(name="local", workers=1, processes=False, patience=60), print) as connection:
        client = connection.client

        async def lose_the_scheduler_and_send():
            client.scheduler_comm.comm.abort()
            client._send_to_scheduler_safe({"op": "heartbeat-client"})
            return client.status

        assert client.sync(lose_the_scheduler_and_send) == "running"


HOLDS_THE_GIL = """
import ctypes, os
def f(a, b):
    os.mkdir({lock!r})
    ctypes.PyDLL(None).sleep(3)
    os.rmdir({lock!r})
    return a + b
"""


@pytest.mark.slow
def test_the_licence_limit_holds_while_a_function_holds_the_gil():
    Path("m.py").write_text(HOLDS_THE_GIL.format(lock=str(Path("lock").absolute())))
    model = {"python": "m.py:f", "outputs": ["y"], "vectorized": False, "max_concurrent": 1}
    Path("s.yaml").write_text(json.dumps(study("y > 1", models={"m": model})))
    hasty = {"LOCKS__LEASE_TIMEOUT": "500ms", "LOCKS__LEASE_VALIDATION_INTERVAL": "100ms", "WORKER_TTL": "1s"}
    environment = os.environ | {f"DASK_DISTRIBUTED__SCHEDULER__{key}": value for key, value in hasty.items()}
    command("run", "s.yaml", "method.samples=4", "cluster.workers=2", "output=out", env=environment)
    assert (cimrel.open_results("out").calls, cimrel.open_results("out").failed_calls) == (4, 0)


@pytest.mark.slow
def test_a_killed_worker_gives_back_its_licence():
    shell_study(f"mkdir {Path.cwd()}/once && kill -9 $PPID", max_concurrent=1)
    done = command("run", "study.yaml", "method.samples=4", "cluster.workers=2", "cluster.processes=true", timeout=120)
    assert (done.returncode, len(set(lines("ends")))) == (0, 4)


def test_tasks_grow_with_the_workers_so_that_the_client_keeps_up():
    load = Workload(designs=8, variables=11, components=10, limit_states=10, share_in_numpy=0, keeps_samples=False)
    few, many = (task_samples(load, 10**14, threads) for threads in (2, 1000))
    assert 100 <= many / few <= 500
    assert 10**14 / 8 / many >= 4 * 1000


def test_a_run_has_one_thread_of_blas_and_gives_the_callers_back(run):
    from threadpoolctl import threadpool_info, threadpool_limits  # at collection, it would leave a variable set

    def threads(a):
        return 0 * a + max(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    source = study("y > 1", models={"m": {"python": threads, "outputs": ["y"]}})
    with threadpool_limits(2):
        assert (run(source, "method.samples=10").pf, threads(0)) == (0, 2)
