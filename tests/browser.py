"""A real browser for tests: the system's Chromium, driven by Playwright, with the network switched off."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium_page():
    """Skips the test without Chromium, and fails it on an error in the page or a request to the network."""
    if not (program := shutil.which("chromium")):
        pytest.skip("needs chromium")
    from playwright.sync_api import sync_playwright

    problems = []
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program) as browser:
        page = browser.new_page(offline=True)
        page.on("pageerror", problems.append)
        page.on("console", lambda message: message.type == "error" and problems.append(message.text))
        page.on("request", lambda request: request.url.startswith("file:") or problems.append(request.url))
        yield page
    assert problems == []
