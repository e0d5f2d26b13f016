"""A headless Chromium, in which a report must give no error and ask for nothing."""

import os
import shutil

import pytest

NAMES = ("chromium", "chromium-browser", "google-chrome", "google-chrome-stable", "chrome")
FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PATIENCE_MS = 120_000  # a busy machine takes many seconds to read a page


@pytest.fixture(scope="module")
def browser():
    program = os.environ.get("COLLOIDFP_BROWSER") or next(filter(None, map(shutil.which, NAMES)), None)
    if not program:
        pytest.skip("no browser: install Chromium, or set COLLOIDFP_BROWSER to its program")
    api = pytest.importorskip("playwright.sync_api", reason="playwright, of the extra dev, is not installed")
    api.expect.set_options(timeout=PATIENCE_MS)
    with api.sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=program, args=FLAGS)
        yield launched
        launched.close()


@pytest.fixture
def opened(browser):
    """Open the report of a folder. Any error, dialog or request of the page fails the test."""
    context, faults = browser.new_context(offline=True), []
    context.set_default_timeout(PATIENCE_MS)

    def open_report(folder, width=1200, ready="#arrival-plot .main-svg"):
        address, page = (folder / "report.html").as_uri(), context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda said: said.type in ("error", "warning") and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.on("request", lambda asked: asked.url.startswith((address, "data:")) or faults.append(asked.url))
        page.goto(address)
        page.wait_for_selector(ready)
        return page

    yield open_report
    context.close()
    assert not faults
