"""The `cimrel` command: arguments and exit status. It imports nothing heavy, so that `--help` is quick."""

import argparse
import atexit
import gc
import importlib
import os
import signal
import sys
import threading
from collections.abc import Sequence
from pathlib import Path

import cimrel
from cimrel.pipeline.clusters.environment import restored
from cimrel.pipeline.interruption import ask_for_a_gentle_stop
from cimrel.reliability.errors import InputError, RunError, RunsRequestedError

_CLOSING_SECONDS = 10  # after Ctrl-C; a cluster closes in a second or two
_BLAS_THREADS = "OPENBLAS_NUM_THREADS"  # a run uses one, and the others would spin on every core as NumPy loads
_EXAMPLES = """\
examples:
  cimrel run study=side_impact
  cimrel run bracket.yaml method.samples=1e8 seed=1 output=runs/a
  cimrel run -m bracket.yaml method=form,sorm study.variables.S1.std=20,30
  cimrel run bracket.yaml method=kriging cluster=slurm

exit status: 0 done; 1 the run failed, or some design has no estimate; 2 bad input; 3 runs by hand are wanted"""


def _parser() -> tuple[argparse.ArgumentParser, dict[str, argparse.ArgumentParser]]:
    layout = argparse.RawDescriptionHelpFormatter
    about = "How likely a system with many failure modes is to fail, across candidate designs."
    parser = argparse.ArgumentParser("cimrel", description=about, epilog=_EXAMPLES, formatter_class=layout)
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, epilog=epilog, formatter_class=layout)

    run = command("run", "run a study; the same command resumes it", _EXAMPLES)
    run.add_argument("-m", "--multirun", action="store_true", help="sweep overrides such as seed=1,2,3")
    optimize = command("optimize", "find the best design that meets the study's limits, and verify it")
    for sub in (run, optimize):
        sub.add_argument("--output", help="the same as output=OUTPUT")
    for sub in (run, optimize, command("check", "validate a study, and call its model once at the mean")):
        sub.add_argument("words", nargs="*", metavar="FILE|KEY=VALUE", help="a study file, and overrides")
        sub.add_argument("-c", "--cfg", choices=["job", "all"], help="print the configuration, and run nothing")
        sub.add_argument("-p", "--package", metavar="KEY", help="with --cfg: only this section, as cluster")
        sub.add_argument(
            "-cd", "--config-dir", type=Path, metavar="DIR", help="has your own groups, as cluster/ours.yaml"
        )
    show = command("show", "print stored results; several, or a multirun folder, side by side")
    show.add_argument("outputs", nargs="+", metavar="OUTPUT", help="an output folder or URL")
    show.add_argument("--partial", action="store_true", help="an unfinished run, even where an earlier one finished")
    formats = show.add_mutually_exclusive_group()
    formats.add_argument("--csv", action="store_true", help="a row for each design, on stdout")
    formats.add_argument("--json", action="store_true", help="everything, on stdout")
    formats.add_argument("--runs", action="store_true", help="every stored run of the models, as CSV on stdout")
    report = command("report", "write a stored result as one self-contained page, OUTPUT/report.html")
    report.add_argument("output", metavar="OUTPUT", help="an output folder or URL")
    report.add_argument("--design", type=int, help="the design to show in detail; by default the likeliest to fail")
    again = command(
        "reanalyze", "recompute a stored result under another system or other thresholds, with no model run"
    )
    again.add_argument("source", metavar="OUTPUT", help="the stored result")
    again.add_argument("words", nargs="*", metavar="KEY=VALUE", help="overrides, as study.constants.limit=1.5")
    again.add_argument("--system", help='series, parallel, a works_when formula, or a mapping as "{k_out_of_n: 3}"')
    again.add_argument("--output", help="where the new result goes; by default OUTPUT-reanalyzed")
    init = command("init", "write a commented starter study")
    init.add_argument(
        "kind", nargs="?", default="formula", help="formula (default), python, solver, or a packaged study"
    )
    init.add_argument("folder", nargs="?", default=".", help="by default the current one")
    command("list", "list the packaged studies, the methods, the clusters and the distributions")
    return parser, commands.choices


def main(argv: Sequence[str] | None = None) -> int:
    """The exit status. Without `argv` it is the program itself, and takes over Ctrl-C."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = _parser()
    if not words or words[0] not in commands:
        if parser.parse_args(words).version:
            print(f"cimrel {cimrel.__version__}")
            return 0
        parser.print_help(sys.stderr)
        return 2
    arguments = commands[words[0]].parse_intermixed_args(words[1:])
    if getattr(arguments, "package", None) and not arguments.cfg:
        commands[words[0]].error("--package goes with --cfg job")
    try:
        if argv is None:
            _behave_as_a_program()
        with restored([_BLAS_THREADS]):
            os.environ |= {_BLAS_THREADS: "1"} if argv is None else {}
            command = importlib.import_module(f"cimrel.pipeline.commands.{words[0]}")
        status: int = command.main(arguments)
        sys.stdout.flush()
    except RunsRequestedError as request:
        print(request, file=sys.stderr)
        return 3
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return _interrupted(at_once=argv is None)
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status


def _interrupt(number: int, _: object) -> None:
    """The cluster gets some seconds to close. A thread that is stuck in a user's function would never let it."""
    on_a_terminal = sys.stderr.isatty() or (sys.stdin is not None and sys.stdin.isatty())
    if number == signal.SIGINT and on_a_terminal and ask_for_a_gentle_stop():
        return
    timer = threading.Timer(_CLOSING_SECONDS, _interrupted, [True])
    timer.daemon = True
    timer.start()
    raise KeyboardInterrupt


def _interrupted(at_once: bool) -> int:
    print("interrupted; what has finished is stored, and the same command resumes", file=sys.stderr, flush=True)
    if at_once:
        os._exit(130)
    return 130


def _behave_as_a_program() -> None:
    # Searching the libraries' million objects for garbage, as they load and at exit, is a quarter of a short run.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
