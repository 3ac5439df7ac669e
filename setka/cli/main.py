"""The `setka` command. Nothing heavy is imported until a command runs."""

import argparse
import gc
import importlib
import sys
from collections.abc import Sequence

from setka._version import __version__
from setka.cli import console
from setka.cli.arguments import COMMANDS, command_parser
from setka.support.errors import InputError, UnsolvableError

BAD_INPUT = 2
UNSOLVABLE = 3
CHECK_FAILED = 4
INTERRUPTED = 130
_COLLECT_AFTER = 1_000_000  # new objects


def _top_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="setka",
        usage="setka COMMAND [options]",
        description="Least-squares adjustment and accuracy design of geodetic networks.\n\ncommands:\n"
        + "\n".join(f"  {name:<10} {command.summary}" for name, command in COMMANDS.items()),
        epilog=(
            "`setka COMMAND --help` explains a command, with examples.\nThe exit code is 0 when the work is done, 2 "
            "for "
            "bad input, 3 if the\nnetwork cannot be solved, and 4 if --check finds a failed test."
        ),
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"setka {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help=argparse.SUPPRESS)
    return parser


def run() -> int:
    """The entry point.

    A command is short-lived, so the garbage collector is held back; it would take a fifth of the time.
    """
    gc.set_threshold(_COLLECT_AFTER)
    code = main()
    gc.freeze()
    return code


def main(words: Sequence[str] | None = None) -> int:
    """Run one command, and return its exit code. Errors are printed without a traceback."""
    words = list(sys.argv[1:] if words is None else words)
    console.tolerate_any_encoding()
    if not words:
        _top_parser().print_help(sys.stderr)
        return BAD_INPUT
    arguments = argparse.Namespace()
    try:
        try:
            name = _top_parser().parse_args(words[:1]).command
            arguments.command = name
            command_parser(name).parse_intermixed_args(words[1:], arguments)
            with console.announcing_compilation(), console.libraries_quiet():
                getattr(importlib.import_module(f"setka.cli.{COMMANDS[name].module}"), name)(arguments)
        finally:
            sys.stdout.flush()
    except InputError as error:
        console.error(str(error), each_line=True)
        return BAD_INPUT
    except UnsolvableError as error:
        console.error(str(error))
        return UNSOLVABLE
    except MemoryError:
        console.error("not enough memory for this job")
        return UNSOLVABLE
    except KeyboardInterrupt:
        print("\nsetka: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # as after `| head`; the files are written before the summary
        console.silence(sys.stdout)
    except OSError as error:  # readers and writers report their own, so without a name it is that of stdout
        console.silence(sys.stdout)
        console.error(f"{error.filename or 'the standard output cannot be written'}: {error.strerror or error}")
        return BAD_INPUT
    # A command notes a failed check before it prints, so that a closed pipe cannot hide it.
    return CHECK_FAILED if getattr(arguments, "has_failed_check", False) else 0
