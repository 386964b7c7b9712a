"""Harmonic/percussive separation: estimators, and each method as a spec in `specs/`."""

from pathlib import Path

import proxsep
from proxsep_hpss import costs as costs
from proxsep_hpss import features as features
from proxsep_hpss import image as image
from proxsep_hpss import masks as masks
from proxsep_hpss import median as median
from proxsep_hpss import network as network
from proxsep_hpss import scoring as scoring
from proxsep_hpss.api import hpss

proxsep.register_specs(Path(__file__).parent / "specs")

__all__ = ["hpss"]
