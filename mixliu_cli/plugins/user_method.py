"""What the two kinds of users' methods, rules and whole fitters, have in common."""

from dataclasses import dataclass
from typing import Any

from mixliu_cli.engine import Method
from mixliu_cli.words import spelling


@dataclass(frozen=True)
class UserMethod(Method):
    """A method that calls a user's function."""

    function: Any

    @property
    def name(self) -> str:  # type: ignore[override]
        """The function's name as results spell it, such as 'one-line'."""
        return spelling(self.function.__name__)
