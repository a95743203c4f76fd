"""The two failures that users see as one message, without a traceback."""


class InputError(ValueError):
    """Something the user gave is wrong (exit status 2). The message names cause and place."""


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished (exit status 1)."""


class OptionError(InputError):
    """One option of a fit is wrong. A config uses `option` to point at the line."""

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


def system_message(error: OSError) -> str:
    """Word an error of the operating system, as in 'summary.csv: No space left on device'."""
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)
