"""What a component says of itself, so that a spec can be typed before any audio is seen."""

import difflib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from proxsep.errors import UsageError

_AXES = ("channels", "samples", "frames", "bins")
_TRUTH, _COUNT = ((int, np.bool_), "True or False"), (Real, "a count, or a pair of counts")
_KINDS: dict[str, tuple[Any, str]] = {
    "axes": (str, "words such as 'channels samples'"),
    "degree": (Real, "a number"),
    **dict.fromkeys(["reach", "context"], _COUNT),
    **dict.fromkeys(["complex", "any_rate", "mixes_channels"], _TRUTH),
}


@dataclass(frozen=True, kw_only=True)
class Facts:
    """What is known of a component, for `register`.

    The axes, the degree and an estimator's reach are measured on noise if they are left out and
    matter. A component without any `Facts` is taken to mix channels and not to be repeatable. With
    `Facts`, it is the other way round unless they say so.

    The first seven may be functions of the arguments, as a dict. There an array is stood in for
    by its type, which has `axes`, `degree`, `rate` and `shape`. The dict also has "rate", "stft",
    and under "#" what an operator or prior gets. An estimator with several results may give
    `axes`, `complex` and `degree` as dicts by field.

    Parameters
    ----------
    axes : str
        Of the result, such as "channels samples", "1 frames bins" or "" for a number. Any other
        word names an axis that is neither time nor frequency. "same" means those that it gets.
    complex : bool
        By default the result is real, or with "same" as complex as what it gets.
    degree : float
        The power of its first array that the result is proportional to: 1 for a magnitude, 0 for
        a mask, and NaN if there is none. A function gives the power of the audio's level instead.
    reach : int or (int, int)
        How far into the past and the future it must see to be right, as a filter must. It counts
        frames for a component that takes `stft`, and else the samples or frames that it gets.
    context : int or (int, int)
        How far it looks besides, if it does its best with less, as a running mean does.
    any_rate : bool
        Whether it means the same on sound at a lower rate, so that `solver.below` may run it there.
        If that is left out, it runs at the full rate where it can. Where it depends on a variable,
        the run warns, and refuses an operator on a signal. False refuses any such use.
    mixes_channels : bool
        Whether it means something else on a part of the channels.
    rate : callable
        The sample rate of its result, if that is not the one that it gets.
    repeatable : bool
        Whether the same arguments always give the same result, which may then be shared.
    against : tuple of str
        A prior's arguments that it compares its data with. By default, all but `Weights`.
    symbols : mapping
        The letters by which its formula refers to arguments.
    transform : bool
        Whether, as an operator, it turns a signal into frames and bins, as the STFT does.
    inverts : callable
        The transform that it undoes, which takes the same arguments.
    keeps_phase : bool
        Whether, as an estimator, it passes on the phases of the spectrograms that it gets.
    traceable : bool
        False if the values of its arguments decide the size of an array, which JAX cannot trace.
    piecewise_constant : bool or tuple of str
        Whether, as an estimator, it only decides, as a detector does. Small changes of its arrays
        then leave the decision as it is, so a gradient need not pass through its code.
        If that holds only for some arguments, such as a threshold, give their names.
    copies : str
        For such an estimator, the argument of which the finite entries of its result are copies.
    differentiable : bool
        False for a built-in through which no gradient passes, since it runs outside NumPy and JAX.
    file_level : bool
        Whether, as an estimator or a prior, it gets its arrays at the level of the file, whatever
        the spec's `normalize` says, as a trained network must. Such an estimator states its
        `degree`, by which its result is brought to the solver's level: 1 for a sound, 0 for a mask.

    Examples
    --------
    >>> running_mean = Facts(axes="same", degree=1, reach=lambda given: (given["length"] - 1, 0))
    """

    axes: Any = None
    complex: Any = None
    degree: Any = None
    reach: Any = None
    context: Any = 0
    any_rate: Any = None
    mixes_channels: bool | Callable[[Any], bool] = False
    rate: Callable[[Any], float] | None = None
    repeatable: bool = True
    against: tuple[str, ...] | None = None
    symbols: Mapping[str, str] = field(default_factory=dict)
    transform: bool = False
    inverts: Callable[..., Any] | None = None
    keeps_phase: bool = True
    traceable: bool = True
    piecewise_constant: bool | tuple[str, ...] = False
    copies: str | None = None
    differentiable: bool = True
    file_level: bool = False

    def __post_init__(self) -> None:
        for name in _KINDS:
            if not callable(fact := getattr(self, name)):
                checked(name, fact)
        if not isinstance(self.file_level, bool):
            raise UsageError(f"Facts: file_level takes True or False, not {self.file_level!r:.60}.")


def checked(name: str, fact: Any) -> Any:
    """One fact, as it is written or as its function gives it."""
    kinds, wanted = _KINDS[name]
    for each in fact.values() if isinstance(fact, dict) else [fact]:
        is_pair = name in ("reach", "context") and isinstance(each, tuple | list) and len(each) == 2
        parts = each if is_pair else [each]
        if each is not None and not all(isinstance(part, kinds) for part in parts):
            raise UsageError(f"Facts: {name} takes {wanted}, not {each!r:.60}.")
        if name in ("reach", "context") and any(x and x < (name == "reach") for x in parts):
            raise UsageError(f"Facts: {name} counts samples or frames, so it cannot be {each!r}.")
        for word in each.split() if isinstance(each, str) else ():
            for meant in {*difflib.get_close_matches(word.lower(), _AXES, 1, 0.85)} - {word}:
                raise UsageError(f"Facts: axes takes {wanted}. Write '{meant}' for '{word}'.")
    return fact


UNDECLARED = Facts(mixes_channels=True, repeatable=False)


def is_framed(given: Any) -> bool:
    """Whether an operator gets something other than a signal, so that the rate does not matter."""
    return "samples" not in given["#"].axes
