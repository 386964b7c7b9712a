"""Scoring a spec's outputs against the true ones."""

from proxsep.evaluation.metrics import bss_eval, mid_range, snr
from proxsep.evaluation.tasks import Task, register_task

__all__ = ["Task", "bss_eval", "mid_range", "register_task", "snr"]
