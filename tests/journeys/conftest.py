from contextlib import ExitStack

import pytest
from playwright.sync_api import expect, sync_playwright

from slotcall.core.accounts import users
from slotcall.core.accounts.schemas import UserIn
from tests.support.browser import DESKTOP, find_chromium, give_axe, sign_in
from tests.support.pages import PASSWORD
from tests.support.servers import PATIENCE
from tests.support.web import listening

expect.set_options(timeout=1000 * PATIENCE)


# Playwright keeps an event loop running in this thread, so it must end with these tests.
@pytest.fixture(scope="package")
def browser():
    if (chromium := find_chromium()) is None:
        pytest.skip("Chromium is not installed: it is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])


@pytest.fixture
def new_page(browser, request):
    """Opens pages, and fails the test if a script crashes or the browser blocks something."""
    complaints = []
    # A journey meets the same pages in both kinds of installation, so axe reads them in one.
    cases = request.node.callspec.params if hasattr(request.node, "callspec") else {}
    is_second = cases.get("installation") == "postgresql-celery"

    def note(message):
        if "Content Security Policy" in message.text:
            complaints.append(message.text)

    def opened(viewport=DESKTOP, **options):
        page = stack.enter_context(browser.new_context(viewport=viewport, **options)).new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.has_axe = not is_second
        if page.has_axe:
            give_axe(page)
        page.on("pageerror", complaints.append)
        page.on("console", note)
        return page

    with ExitStack() as stack:
        yield opened
    assert complaints == []


@pytest.fixture
def desk(box, new_page):
    """An admin's browser. No background work runs, so only the forms can change anything."""
    with box.service.writing() as tx:
        users.add(tx, UserIn(username="admin", role="admin", password=PASSWORD))
    with listening(box.service) as url:
        page = new_page()
        sign_in(page, url, "admin", PASSWORD)
        page.home = page.url
        yield page
