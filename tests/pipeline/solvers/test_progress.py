"""What a user sees of a long study, and how it is stopped."""

import os
import pty
import re
import signal
import subprocess
import time
from pathlib import Path

import pytest
from support import COMMAND, alive, lines, shell_study, start, wait_until

import cimrel
from cimrel.pipeline.progress import duration


@pytest.mark.parametrize(("seconds", "words"), [(59, "59 s"), (150, "2.5 min"), (36000, "10 h"), (259200, "3.0 days")])
def test_durations(seconds, words):
    assert duration(seconds) == words


@pytest.mark.slow
def test_a_log_says_how_it_goes_how_long_it_will_take_and_which_run_hangs():
    shell_study(f"[ $(wc -l < {Path.cwd()}/starts) -eq 20 ] && sleep 60; sleep 0.1")
    process, seen = start("run", "study.yaml", "cluster.workers=3"), ""
    state = r"of 1,000,000 model runs \(0%\); \d running, 0 failed; pf \S+ \(\S+ to \S+\); .* elapsed, about"
    for line in process.stderr:
        seen += line
        if all(re.search(wanted, seen) for wanted in (state, "has been going", "at this pace")):
            break
    process.terminate(), process.communicate()
    assert re.search(state, seen)
    assert re.search(r"runs will take about \S+ (h|days); method=kriging", seen)
    assert cimrel.open_results("runs/study").calls >= len(lines("ends")) - 3


@pytest.mark.slow
@pytest.mark.parametrize("presses", [1, 2])
def test_on_a_terminal_the_first_ctrl_c_lets_the_runs_finish(presses):
    shell_study(f"while [ ! -e {Path.cwd()}/go ]; do sleep 0.05; done")
    _, terminal = pty.openpty()
    words = ["run", "study.yaml", "method.samples=20", "cluster.workers=2", "cluster.processes=true"]
    process = subprocess.Popen([*COMMAND, *words], stdin=terminal, stderr=subprocess.PIPE, start_new_session=True)
    wait_until(lambda: len(lines("starts")) == 2)
    os.killpg(process.pid, signal.SIGINT)
    next(line for line in process.stderr if b"Ctrl-C again" in line)
    time.sleep(1)
    os.killpg(process.pid, signal.SIGINT) if presses == 2 else Path("go").touch()
    assert (process.wait(60), len(lines("starts")), len(lines("ends"))) == (130, 2, 2 if presses == 1 else 0)
    assert cimrel.open_results("runs/study").calls == len(lines("ends"))
    wait_until(lambda: not alive(line.split()[0] for line in lines("starts")))
