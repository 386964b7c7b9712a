"""How `evaluate`, `sweep` and `fit` read songs for the harmonic/percussive specs."""

from proxsep.evaluation import Task, register_task

_PAPER_TABLE = ("ono", "median", "kam", "phase-mask", "paper", "paper-oracle")

register_task(
    Task(
        stems={"harmonic": "Har.", "percussive": "Per."},
        layouts={"MUSDB18-HQ": {"harmonic": ("bass", "other", "vocals"), "percussive": ("drums",)}},
        specs=(*(f"hpss-{name}" for name in _PAPER_TABLE), "hpss"),
        oracles={"hpss-paper-oracle": {"true_harmonic": "harmonic"}},
        drums="percussive",
    )
)
