"""The exceptions that users see as one message, without a traceback.

`InputError` means that something the user gave is wrong, and `RunError` that the work failed.
"""


class InputError(ValueError):
    """Something that the user gave is wrong, and the message says what and where.

    A command exits with status 2.
    """


class RunError(RuntimeError):
    """The input was fine, but the work could not be finished. A command exits with status 1."""


class OptionError(InputError):
    """One option of a fit is wrong.

    The attribute `option` holds its name, so that a message about a config can give the line.
    """

    def __init__(self, message: str, option: str = "") -> None:
        super().__init__(message)
        self.option = option


def system_message(error: OSError) -> str:
    """Describe an operating system error, as in 'summary.csv: No space left on device'."""
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)
