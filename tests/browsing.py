"""Open a page in a real browser, and note everything that it asks for or complains of."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

FLAGS = """--disable-gpu --disable-quic --disable-background-networking --disable-component-update
    --disable-sync"""


@contextmanager
def browser():
    if not (program := shutil.which("chromium")):
        problem = "chromium is not installed, so the report's page is not tested"
        pytest.fail(problem) if "CI" in os.environ else pytest.skip(problem)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=FLAGS.split())


@contextmanager
def opened(browser, path, width=1200):
    """On leaving, it fails if the page asked for anything but itself, or logged anything."""
    page, complaints = browser.new_page(viewport={"width": width, "height": 900}), []
    allowed = (path.as_uri(), "data:")
    page.on("request", lambda asked: asked.url.startswith(allowed) or complaints.append(asked.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error.stack))
    page.goto(path.as_uri())
    for explorer in page.locator(".explorer").all():
        explorer.locator(".place").wait_for()
    yield page
    page.close()
    assert complaints == []
