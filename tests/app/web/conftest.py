import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.servers import PATIENCE, Server

QUIET_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("there is no chromium on the PATH")
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=QUIET_FLAGS)
        yield chromium
        chromium.close()


@pytest.fixture(scope="module")
def server(browser, tmp_path_factory):
    with Server(tmp_path_factory.mktemp("server"), require_token=True) as running:
        yield running


@pytest.fixture
def page(browser, server):
    """The page before signing in. A script error, an alert or a request to another host fails the test."""
    context = browser.new_context(base_url=server.url, viewport={"width": 1280, "height": 900})
    context.set_default_timeout(1000 * PATIENCE)
    opened, faults = context.new_page(), []
    opened.on("pageerror", faults.append)
    opened.on("dialog", lambda dialog: (faults.append(dialog), dialog.dismiss()))
    opened.on("console", lambda line: "Failed to load resource" in line.text or faults.append(line.text))
    opened.on("request", lambda request: server.url in request.url or faults.append(request.url))
    opened.goto("/")
    yield opened
    context.close()
    assert not faults


@pytest.fixture
def signed_in(page, server):
    page.get_by_label("Token").fill(server.admin_token)
    page.keyboard.press("Enter")
    expect(page.get_by_role("heading", name="Your systems")).to_be_visible()
    return page
