"""`UserMethod`, the base class of users' rules for k and d and of their whole fitters."""

from dataclasses import dataclass
from typing import Any

from mixliu_cli.engine import Method
from mixliu_cli.words import spelling


@dataclass(frozen=True)
class UserMethod(Method):
    """An estimation method whose work is done by a user's own function."""

    function: Any

    @property
    def name(self) -> str:  # type: ignore[override]
        """The user's function's name as results spell it, such as 'one-line' for `one_line`."""
        return spelling(self.function.__name__)
