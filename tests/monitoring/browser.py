"""The machine's Chromium or Chrome, kept off the network."""

import contextlib
import shutil
from pathlib import Path

from playwright.sync_api import expect, sync_playwright

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = """<img src=x onerror="document.title='ran'">"""


@contextlib.contextmanager
def chromium():
    expect.set_options(timeout=40_000)
    with sync_playwright() as playwright:
        names = ("chromium", "google-chrome", "google-chrome-stable", playwright.chromium.executable_path)
        programs = [each for each in map(shutil.which, (*names, "chromium-browser")) if each]
        assert programs, "These tests need Chromium or Chrome. `make setup FOR=test` says how to get one."
        # Ubuntu's are a confined snap and its wrapper, so they come last.
        program = min(programs, key=lambda each: Path(each).is_relative_to("/snap"))
        yield playwright.chromium.launch(executable_path=program, args=FLAGS)


@contextlib.contextmanager
def visit(browser, url):
    """A page that must raise no error, break no security policy, and ask nothing of any other address."""
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page, faults, asked = context.new_page(), [], []
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda request: asked.append(request.url))
        page.goto(url)
        yield page
    assert faults == []
    assert [each for each in asked if not each.startswith(url.partition("#")[0])] == []
