"""How a failure is told, and the exit code that it gets."""

import json
import sys

from gramian.errors import FileFormatError, GramianError, InvalidOptionError, InvalidSystemError

FAILED = 1
BAD_OPTION = 2
BAD_FILE = 3
SERVER_TROUBLE = 4
INTERRUPTED = 130


def report_failure(error: GramianError | OSError | MemoryError, *, as_json: bool) -> int:
    """Tell the user, and a program too if it asked for JSON. Returns the exit code."""
    if isinstance(error, GramianError):
        code, detail = error.code, error.message
    elif isinstance(error, OSError):
        code, detail = "file_error", f"{error.filename}: {error.strerror}." if error.filename else str(error)
    else:
        code, detail = "too_large", "There is not enough memory. Store large matrices as sparse."
    print(f"gramian: {printable(detail)}", file=sys.stderr)
    if "`variables`" in detail:
        print("Here, `variables` is --variable FIELD=NAME; FIELD= leaves a field out.", file=sys.stderr)
    if as_json:
        print(json.dumps({"code": code, "detail": detail}))
    return _exit_code(error)


def printable(text: str) -> str:
    """`text` without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "\ufffd" for c in text)


def _exit_code(error: Exception) -> int:
    from gramian.client import JobCancelledError, ServerError

    if isinstance(error, ServerError):
        return FAILED if isinstance(error, JobCancelledError) else SERVER_TROUBLE
    if isinstance(error, InvalidOptionError):
        return BAD_OPTION
    if isinstance(error, FileFormatError | InvalidSystemError | OSError):
        return BAD_FILE
    return FAILED
