"""The entry point: run a command, and turn a failure into one message and a status."""

import contextlib
import io
import os
import sys
from collections.abc import Sequence

from sklearn_gctf.cli.arguments import parser
from sklearn_gctf.cli.console import complain, showing_warnings
from sklearn_gctf.cli.demo import demo
from sklearn_gctf.cli.evaluating import evaluate
from sklearn_gctf.cli.fitting import fit, update
from sklearn_gctf.cli.listing import recommend, similar
from sklearn_gctf.cli.scoring import score

_COMMANDS = {None: demo} | {command.__name__: command for command in (fit, recommend, score, evaluate, update, similar)}
_FAILED, _INTERRUPTED, _CUT_OFF = 1, 130, 141


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line. A failure raises SystemExit."""
    top = parser()
    parsed = top.parse_args(arguments)
    if parsed.command and parsed.uclaf is not None:
        top.error("--uclaf is for the demo, which takes no command")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a terminal may lack some letters of a name
    try:
        with showing_warnings({}):
            return _COMMANDS[parsed.command](parsed)
    except BrokenPipeError:  # as under `| head`, which is no fault
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_CUT_OFF)
    except KeyboardInterrupt:
        complain("stopped", "no file was left half written.")
        sys.exit(_INTERRUPTED)
    except MemoryError:
        complain("error", "The machine ran out of memory. Use fewer rows or side files, or a larger machine.")
    except (ValueError, ImportError) as error:
        complain("error", str(error))
    except OSError as error:
        complain(
            "error",
            f"{error.filename}: {error.strerror}. Check the file and try again." if error.filename else str(error),
        )
    sys.exit(_FAILED if parsed.command else 2)
