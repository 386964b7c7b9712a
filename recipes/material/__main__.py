"""Render the stems: python -m recipes.material RECORDINGS FOLDER."""

import argparse
from pathlib import Path

from recipes.material.rendering import render

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("recordings", type=Path, help="the folder of free recordings")
parser.add_argument("folder", type=Path, help="where the stems go")
arguments = parser.parse_args()
render(arguments.recordings, arguments.folder)
