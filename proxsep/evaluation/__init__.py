"""Scoring separations against true stems."""

from proxsep.evaluation.metrics import bss_eval, mid_range, snr

__all__ = ["bss_eval", "mid_range", "snr"]
