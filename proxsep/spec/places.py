"""Where each key of a spec was written, for error messages."""

from dataclasses import dataclass, field
from typing import Literal

from proxsep.errors import SpecError

KeyPath = tuple[str | int, ...]


@dataclass(frozen=True)
class Places:
    lines: dict[KeyPath, str] = field(default_factory=dict)
    """From the path of a key to "file:line"."""
    blank: set[KeyPath] = field(default_factory=set)
    """The keys after which nothing is written, not even `null`."""
    band: Literal["written", "installed", "replayed"] = "written"
    """Whether `solver.below` comes from the user, an installed spec or the record of a run."""

    def error(self, path: KeyPath, message: str) -> SpecError:
        """An error that starts with the file, line and key."""
        known = (path[:depth] for depth in range(len(path), -1, -1))
        place = next((self.lines[prefix] for prefix in known if prefix in self.lines), "")
        return SpecError(": ".join(filter(None, (place, dotted(path), message))))


def dotted(path: KeyPath) -> str:
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)[1:]
