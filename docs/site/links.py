"""Check a built site: every link within it leads somewhere, and it loads nothing from outside."""

from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.ids: set[str | None] = set()
        self.links: list[tuple[str, str]] = []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.ids.add(dict(attrs).get("id"))
        self.links += [(tag, value) for key, value in attrs if key in ("href", "src") and value]


def faults(site: Path) -> list[str]:
    pages = {path.resolve(): _Page(path) for path in sorted(site.rglob("*.html"))}
    found = []
    for path, page in pages.items():
        name = path.relative_to(site.resolve())
        for tag, address in page.links:
            url = urlsplit(address)
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if url.scheme or url.netloc:
                if tag != "a" and url.scheme != "data":
                    found.append(f"{name} loads {address} from the network")
            elif not target.is_file():
                found.append(f"{name} links to {address}, which is not there")
            elif (
                url.fragment and target in pages and unquote(url.fragment) not in pages[target].ids
            ):
                found.append(f"{name} links to {address}, which has no such place")
    return found
