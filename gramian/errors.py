"""Every failure that a user can cause, each with a stable code."""


class GramianError(Exception):
    """The message names the cause and what to do; `code` is stable and meant for programs."""

    code = "error"

    def __init__(self, message: str, *, code: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        if code is not None:
            self.code = code


class InvalidSystemError(GramianError, ValueError):
    """The matrices do not form a system."""

    code = "invalid_system"


class InvalidOptionError(GramianError, ValueError):
    """An option is unknown, out of range or at odds with another."""

    code = "invalid_option"


class UnsupportedSystemError(GramianError, ValueError):
    """The system lies outside the theory of the method or norm that was asked for."""

    code = "unsupported_system"


class UnstableSystemError(GramianError, ValueError):
    """The computation needs a stable system."""

    code = "unstable_system"


class TooLargeError(GramianError):
    """The input or the computation exceeds a limit."""

    code = "too_large"


class NumericalError(GramianError):
    """Floating-point arithmetic cannot deliver what was asked for."""

    code = "numerical_failure"


class FileFormatError(GramianError, ValueError):
    """A file cannot be read, or can be read in more than one way."""

    code = "unreadable_file"
