"""The command line. Each command is a thin call of a public function, and imports it only when it runs."""

import os
import signal
import sys

from shared.errors import InputError, RunError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


def main() -> None:
    from pilotbus.cli.app import InterruptedWorkError, app

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        app(prog_name="pilotbus")
    except InputError as error:
        _leave(BAD_INPUT, f"Error: {error}", error)
    except RunError as error:
        _leave(FAILED, f"Failed: {error}", error)
    except MemoryError as error:
        _leave(FAILED, "Failed: memory ran out. Use fewer PMUs, a shorter training or a lower rate.", error)
    except (InterruptedWorkError, KeyboardInterrupt) as error:
        _leave(INTERRUPTED, "Interrupted.", error.__cause__ or error)


def _leave(status: int, message: str, error: BaseException) -> None:
    print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    sys.exit(status)
