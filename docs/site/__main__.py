"""Build the site into site/. A warning, a failed notebook or a broken link is an error."""

import logging
import shutil
import sys
from pathlib import Path

from sphinx.cmd.build import build_main

from docs.site.links import faults
from docs.site.sources import ROOT, stage

WORK, SITE = ROOT / "build/site", ROOT / "site"


def main() -> int:
    logging.getLogger("traitlets").setLevel(logging.WARNING)  # or each notebook is announced
    for folder in (WORK, SITE):
        shutil.rmtree(folder, ignore_errors=True)
    stage(WORK / "source")
    folders = ["-c", Path(__file__).parent, "-d", WORK / "doctrees", WORK / "source", SITE]
    if status := build_main(["--fail-on-warning", "--quiet", *map(str, folders)]):
        return status
    if found := faults(SITE):
        print(*found, sep="\n", file=sys.stderr)
        return 1
    print(f"Open {SITE / 'index.html'}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
