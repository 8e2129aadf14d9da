"""File systems and installs that refuse what an ordinary Linux disk allows."""

import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from support import command, free_port, lines, patched_environment, shell_study, start, study, wait_until

import cimrel

ROOT = Path(__file__).parents[3]
NO_FLOCK = """
import errno, fcntl
def refuse(*_): raise OSError(errno.{}, "no flock here")
fcntl.flock = refuse
"""
AS_ON_WINDOWS = """
import os, signal
system_open = os.open
def open_no_folder(path, *arguments, **options):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied", path)
    return system_open(path, *arguments, **options)
os.open = open_no_folder
del os.killpg, os.setsid
"""


@pytest.mark.slow
@pytest.mark.parametrize("code", ["ENOLCK", "ENOSYS"])
def test_without_flock_a_second_run_is_turned_away_and_a_killed_one_is_not_in_the_way(code):
    environment = patched_environment(NO_FLOCK.format(code))
    shell_study(f"until [ -e {Path.cwd()}/go ]; do sleep 0.1; done")
    words = "run", "study.yaml", "method.samples=2", "output=out"
    with start(*words, env=environment) as first:
        wait_until(lambda: lines("starts"))
        second = command(*words, env=environment)
        first.send_signal(signal.SIGKILL)
    assert (second.returncode, "another run is using out" in second.stderr) == (1, True)
    Path("go").touch()
    assert command(*words, env=environment).returncode == 0


@pytest.mark.slow
def test_a_python_model_needs_no_call_that_windows_refuses():
    command("init", "python")
    done = command("run", "study.yaml", "method=edr", env=patched_environment(AS_ON_WINDOWS))
    assert done.returncode == 0, done.stderr
    assert list(Path("runs").glob("*/evaluations/*/*.log"))


def clone_without_links():
    """As git makes it with core.symlinks=false: each link is a file that holds its target."""
    for folder in ("conf", "pipeline", "reliability", "src"):
        shutil.copytree(ROOT / folder, f"clone/{folder}", symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for link in [path for path in Path("clone/src/cimrel").iterdir() if path.is_symlink()]:
        target = os.readlink(link)
        link.unlink()
        link.write_text(target)
    return os.environ | {"PYTHONPATH": str(Path("clone/src").absolute())}


@pytest.mark.slow
def test_a_clone_without_links_runs_where_nothing_can_be_cached():
    environment = {key: value for key, value in clone_without_links().items() if "CACHE" not in key}
    Path("file").touch()
    for package in Path("clone").rglob("__init__.py"):  # a file in its place stops root too
        package.with_name("__pycache__").touch()
    environment["HOME"] = str(Path("file/home").absolute())
    done = command("run", "study=quadratic", "output=out", env=environment)
    assert done.returncode == 0, done.stderr
    assert cimrel.open_results("out").pf.item() == pytest.approx(0.01062, rel=0.05)
    where = [sys.executable, "-c", "import cimrel.pipeline as p; print(p.__file__)"]
    assert subprocess.check_output(where, env=environment, text=True).startswith(f"{Path.cwd()}/clone/pipeline")


@pytest.mark.slow
def test_a_study_in_a_clone_without_links_is_the_users():
    code = "import sys, cimrel.pipeline.solvers.user_files as u; print(*map(u.is_users_path, sys.argv[1:]))"
    files = [os.path.abspath(f"clone/{name}.py") for name in ("study/helper", "pipeline/api", "src/cimrel/__init__")]
    said = subprocess.check_output([sys.executable, "-c", code, *files], env=clone_without_links(), text=True)
    assert said.split() == ["True", "False", "False"]


@pytest.fixture(params=["local", "ftp"])
def url(request):
    Path("served").mkdir()
    if request.param == "local":
        yield f"local://{Path.cwd()}/served"
        return
    port = free_port()
    words = [sys.executable, "-m", "pyftpdlib", "-i", "127.0.0.1", "-p", str(port), "-d", "served", "-w"]
    with subprocess.Popen(words, stderr=subprocess.PIPE, text=True) as server:
        while "starting FTP server" not in server.stderr.readline():
            assert server.poll() is None
        server.stderr.close()
        yield f"ftp://127.0.0.1:{port}"
        server.kill()


@pytest.mark.slow
def test_the_output_may_be_a_url_with_real_folders(run, url):
    source, output = shell_study(), f"output={url}/deep/down"
    run(source, "method.samples=3", output)
    results = run(source, "method.samples=5", output)
    assert len(lines("starts")) == 5
    xr.testing.assert_identical(cimrel.open_results(f"{url}/deep/down"), results)
    sampled = run(study("a > 1"), "store=samples", "method.samples=900", output)
    assert sampled.failures == (sampled.G > 0).sum() == (cimrel.open_results("served/deep/down").G > 0).sum()
