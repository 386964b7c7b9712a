"""A real Chromium for tests. Use it with `from browser import browser, tab  # noqa: F401`."""

import shutil
from dataclasses import dataclass, field

import pytest

_NAMES = ("chromium", "chromium-browser", "google-chrome")
_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    """Playwright's Browser. It lasts one module, as its event loop would disturb other tests."""
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, _NAMES)), None)
    if path is None:
        pytest.skip("needs Chromium on PATH, such as Debian's package chromium")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=path, args=_FLAGS)
        yield launched
        launched.close()


@dataclass
class Tab:
    """Playwright's Page, with the errors that it logged and the addresses that it asked for."""

    page: object
    errors: list = field(default_factory=list)
    requests: list = field(default_factory=list)


@pytest.fixture
def tab(browser):
    context = browser.new_context(viewport={"width": 1100, "height": 900})
    opened = Tab(context.new_page())
    opened.page.on("pageerror", lambda error: opened.errors.append(str(error)))
    opened.page.on("console", lambda line: line.type == "error" and opened.errors.append(line.text))
    opened.page.on("request", lambda request: opened.requests.append(request.url))
    yield opened
    context.close()
