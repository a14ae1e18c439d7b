"""The command line, and its exit codes."""

import atexit
import gc
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

from ..utils.forks import forking
from .arguments import build_parser


def _show_warning(message: Any, *details: Any, **options: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Return 0, 1 for bad input, or 130 if interrupted; argparse exits with 2 for bad usage."""
    args = build_parser().parse_args(argv)
    os.environ["MPLBACKEND"] = "Agg"
    try:
        with _as_program() if argv is None else nullcontext(), warnings.catch_warnings():
            from .commands import execute

            warnings.showwarning = _show_warning
            execute(args)
    except (ValueError, OSError, MemoryError) as error:
        print(f"error: {str(error) or 'Out of memory.'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are untouched.", file=sys.stderr)
        return 130
    return 0


@contextmanager
def _as_program() -> Iterator[None]:
    """Liberties with the whole process, which we take only when it is ours."""
    gc.set_threshold(
        200_000
    )  # by default, a tenth of a run goes into searching the modules for garbage
    atexit.register(gc.freeze)  # and a second at the exit
    bytes(30 * 2**20)  # once it has freed such a block, glibc keeps smaller ones for reuse
    with forking():
        yield
