"""Declipping, inpainting and denoising. The methods are the specs in `specs/`."""

from pathlib import Path

import proxsep
from proxsep_restore import damage as damage

proxsep.register_specs(Path(__file__).parent / "specs")

__all__: list[str] = []
