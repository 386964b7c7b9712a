"""What a plugin knows about the songs that its specs are scored on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from proxsep.registry import named_specs


@dataclass(frozen=True)
class Task:
    """Outputs that several specs share. Any spec can be scored without one; it adds conveniences.

    Parameters
    ----------
    stems : mapping
        The outputs, each with its short label for tables.
    layouts : mapping
        By name, other ways to store a song: the files that add up to each stem.
    specs : sequence of str
        What `evaluate` compares by default.
    oracles : mapping
        Installed specs that may see the truth: for each of their extra inputs, its stem.
    drums : str, optional
        The stem that `--drums-gain` raises.

    Examples
    --------
    >>> Task({"voice": "V", "band": "B"}, specs=["my-karaoke"]).stems["voice"]
    'V'
    """

    stems: Mapping[str, str]
    layouts: Mapping[str, Mapping[str, Sequence[str]]] = field(default_factory=dict)
    specs: Sequence[str] = ()
    oracles: Mapping[str, Mapping[str, str]] = field(default_factory=dict)
    drums: str | None = None


_tasks: dict[tuple[str, ...], Task] = {}


def register_task(task: Task) -> None:
    """Tell `evaluate`, `sweep` and `fit` of a task.

    Parameters
    ----------
    task : Task
        The first for some stems stands, and the very first is the default of `evaluate`.

    Examples
    --------
    >>> register_task(Task({"voice": "V", "band": "B"}))  # doctest: +SKIP
    """
    _tasks.setdefault(tuple(task.stems), task)


def task_for(outputs: Collection[str] | None = None) -> Task:
    """The first task whose stems are among `outputs`, or else an empty one."""
    named_specs()  # which loads the plugins
    fitting = (t for t in _tasks.values() if outputs is None or t.stems.keys() <= set(outputs))
    return next(fitting, Task({}))
