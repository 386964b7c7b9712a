"""Scoring separations against true stems."""

from proxsep.evaluation.metrics import bss_eval, snr

__all__ = ["bss_eval", "snr"]
