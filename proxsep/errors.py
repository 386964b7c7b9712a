"""The errors and warnings that proxsep raises on purpose."""

import difflib
from collections.abc import Iterable


class ProxsepError(Exception):
    """A failure with a message meant for the user. The command line exits with 1."""


class UsageError(ProxsepError, ValueError):
    """Something the caller gave is wrong. The command line exits with 2."""


class SpecError(UsageError):
    """A spec is wrong. The message gives the file, line and key."""


class AudioError(UsageError):
    """An audio file or array cannot be used. The message gives the cause and the way out."""


class SolveError(ProxsepError):
    """The iteration turned non-finite. The message names the term."""


class ProxsepWarning(UserWarning):
    """The work goes on, but the result comes with a caveat."""


def suggest(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the valid name nearest to a wrong one."""
    names = sorted(valid)
    if not names:
        return "There is none to choose from."
    folded = {valid_name.casefold(): valid_name for valid_name in names}
    nearest = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1, cutoff=0.5)
    return (
        f"Did you mean '{folded[nearest[0]]}'?" if nearest else f"Choose from: {', '.join(names)}."
    )
