"""The `cimrel` command: arguments and exit status. It imports nothing heavy, so that `--help` is quick."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence

import cimrel
from cimrel.reliability.errors import InputError, RunError

_EXAMPLES = """\
examples:
  cimrel run study=side_impact
  cimrel run bracket.yaml method.samples=1e8 seed=1 output=runs/a
  cimrel run -m bracket.yaml study.variables.S1.std=20,25,30

exit status: 0 done; 1 the run failed, or some design has no estimate; 2 bad input"""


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
    for sub in (run, command("check", "validate a study, and call its model once at the mean")):
        sub.add_argument("words", nargs="*", metavar="FILE|KEY=VALUE", help="a study file, and overrides")
    show = command("show", "print a stored result")
    show.add_argument("output", metavar="OUTPUT", help="an output folder or URL")
    return parser, commands.choices


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser, commands = _parser()
    if not words or words[0] not in commands:
        if parser.parse_args(words).version:
            print(f"cimrel {cimrel.__version__}")
            return 0
        parser.print_help(sys.stderr)
        return 2
    arguments = commands[words[0]].parse_intermixed_args(words[1:])
    if argv is None:
        _behave_as_a_program()
    try:
        status: int = importlib.import_module(f"cimrel.pipeline.commands.{words[0]}").main(arguments)
        sys.stdout.flush()
    except (InputError, RunError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted; what has finished is stored, and the same command resumes", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    return status


def _behave_as_a_program() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
