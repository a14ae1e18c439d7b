"""The command line, and its exit codes."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import nullcontext
from io import TextIOWrapper
from typing import Any

from ..parallel.forks import forking, loading
from ..utils.interrupts import interruptible
from .arguments import build_parser, parse_arguments
from .spelling import with_flags

__all__ = ["build_parser", "main"]


def _show_warning(message: Any, *details: Any, **options: Any) -> None:
    print(f"warning: {with_flags(str(message))}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0, 1 for bad input, or 130 if interrupted; argparse exits with 2 for bad usage."""
    words = sys.argv[1:] if argv is None else list(map(str, argv))
    args = parse_arguments(words)
    args.words = words
    os.environ["MPLBACKEND"] = "Agg"
    is_ours = argv is None  # the whole process, and not a call within another program
    if is_ours:
        # OpenBLAS restarts its threads after each fork, and idle ones would spin for 2**28 cycles.
        os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "20")
        # Once it has freed so large a block, glibc reuses its memory, which saves a tenth of a run.
        bytes(30 * 2**20)
        if isinstance(sys.stdout, TextIOWrapper):
            # What goes to a file or a pipe is UTF-8, whatever the system's code page.
            encoding = None if sys.stdout.isatty() else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")
        # The search for a font with the user's letters logs each font that has no regular weight.
        logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    try:
        with interruptible() if is_ours else nullcontext():
            with loading() if is_ours else nullcontext():
                from .commands import execute
            with forking() if is_ours else nullcontext(), warnings.catch_warnings():
                warnings.showwarning = _show_warning
                execute(args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {with_flags(str(error)) or 'Out of memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Results are written whole or not at all.", file=sys.stderr)
        return 130
    return 0
