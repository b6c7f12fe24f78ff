"""Debian's Chromium, with its own calls home turned off."""

from contextlib import contextmanager

import pytest

from tests.servers import program

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic", "--disable-sync"]


@contextmanager
def browsing():
    """A page, the addresses that it has asked for, and its errors."""
    path, playwright = program("chromium"), pytest.importorskip("playwright.sync_api")
    requests, errors = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=path, args=QUIET).new_page()
        page.set_default_timeout(90_000)
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        yield page, requests, errors
