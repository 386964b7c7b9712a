"""Copy the pages to where Sphinx reads them, with their sound and a table of contents.

They keep their places, so that their links hold both in the repository and on the site.
"""

import re
import shutil
from collections.abc import Callable
from pathlib import Path

import nbformat

from docs.site import players
from docs.site.api import MODULES, api_page
from docs.site.lessons import lesson_page, write_downloads
from docs.site.notebooks import ROOT

_COPIED = [
    "LICENSE",
    "NOTICE",
    "CITATION.cff",
    "docs/images/*.png",
    "tutorials/figures/*",
]
_PAGES = ["CONTRIBUTING.md", "docs/**/*.md", "recipes/README.md", "tutorials/README.md"]
_SPEC_LINK = re.compile(r"\[([^]]+)\]\(\.\./\.\./(examples/gallery/[\w-]+\.yaml)\)")


def stage(folder: Path) -> None:
    def write(name: Path | str, text: str) -> None:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, encoding="utf-8")

    for path in _found(_PAGES):
        write(path, _relinked(_read(path)))
    for path in _found(_COPIED):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / path, folder / path)
    for path in (lessons := _found(["tutorials/[0-9]*.py"])):
        write(path.with_suffix(".ipynb"), _notebook(path))
        write_downloads(ROOT / path, folder / "downloads")
    for name in MODULES:
        write(f"api/{name}.rst", api_page(name))
    write("docs/guides/gallery.md", _gallery())
    write("index.md", _front_page(lessons))


def _found(patterns: list[str]) -> list[Path]:
    return [path.relative_to(ROOT) for each in patterns for path in sorted(ROOT.glob(each))]


def _read(name: Path | str) -> str:
    return (ROOT / name).read_text(encoding="utf-8")


def _relinked(text: str) -> str:
    """To the pages whose names differ on the site."""
    text = re.sub(r"(\]\((?:[\w./]*/)?\d\d_\w+)\.py\)", r"\1.ipynb)", text)
    return text.replace("../README.md", "../index.md")


def _notebook(path: Path) -> str:
    notebook = lesson_page(ROOT / path)
    for cell in notebook.cells:
        cell.source = _relinked(cell.source)
    return nbformat.writes(notebook)


def _gallery() -> str:
    return with_specs(_relinked(_read("docs/guides/gallery.md")), players.gallery_problem)


def with_specs(page: str, sound_of: Callable[[str], str]) -> str:
    """After each paragraph that links to specs, their text and their sound."""
    parts = []
    for paragraph in page.split("\n\n"):
        parts.append(_SPEC_LINK.sub(r"\1", paragraph))
        for _, path in _SPEC_LINK.findall(paragraph):
            name = Path(path).stem
            parts += [f"```yaml\n# {name}.yaml\n{_read(path)}```", sound_of(name)]
    return "\n\n".join(filter(None, parts))


def manual_contents(readme: str) -> dict[str, list[str]]:
    """The pages under docs/, as `title <path>`, by the heading of the table that lists them."""
    contents = {}
    for table in readme.partition("\n## Manual")[2].split("\n\n"):
        if pages := re.findall(r"^\| \[(.+?)\]\((docs/[\w/-]+)\.md\)", table, re.MULTILINE):
            contents[table.split("|")[1].strip()] = [f"{title} <{page}>" for title, page in pages]
    return contents


def _front_page(lessons: list[Path]) -> str:
    """The README, whose tables give the order of the manual, with a player for its picture."""
    text, sound = _relinked(_read("README.md")), players.separation()
    course = [path.with_suffix("").as_posix() for path in lessons]
    contents = {
        "Course": ["tutorials/README", *course],
        **manual_contents(text),
        "API": [f"api/{name}" for name in MODULES],
        "Project": ["CONTRIBUTING", "recipes/README"],
    }
    text = re.sub(r"!\[.*?\]\(docs/images/separation\.png\)", lambda _: sound, text)
    for caption, pages in contents.items():
        text += "\n".join(
            ["", "```{toctree}", ":hidden:", f":caption: {caption}", "", *pages, "```\n"]
        )
    return text
