"""A run's warnings, of which each kind is given once."""

from ..domain.ranks import Ranks
from ..errors import warn


class WarningLog:
    """`messages` has the warnings so far by kind, even if the run is `quiet` and gives none."""

    def __init__(self, ranks: Ranks, quiet: bool) -> None:
        self._ranks = ranks
        self._quiet = quiet
        self.messages: dict[str, str] = {}

    def warn(self, kind: str, message: str) -> None:
        """Warn on rank 0. Every rank calls this."""
        if kind in self.messages:
            return
        self.messages[kind] = message
        with self._ranks.together():  # The caller may have made warnings errors.
            if self._ranks.is_root and not self._quiet:
                warn(message)

    def warn_all(self, messages: dict[str, str]) -> None:
        """Give each of these warnings, by kind."""
        for kind, message in messages.items():
            self.warn(kind, message)
