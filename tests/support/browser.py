"""Use pages as a person does: by the words on them."""

import shutil

from axe_playwright_python.base import AXE_SCRIPT, AxeResults
from playwright.sync_api import expect

PHONE = {"width": 320, "height": 640}
DESKTOP = {"width": 1366, "height": 850}
RULES = ["wcag2a", "wcag2aa", "wcag21a", "wcag21aa", "wcag22aa", "best-practice"]


def find_chromium():
    names = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


def press(page, words):
    control = page.locator("a, button, summary").filter(visible=True)
    control.filter(has_text=words).first.click()


def fill(page, fields):
    for label, value in fields.items():
        page.locator("main").get_by_label(label).first.fill(str(value))


def see(page, words):
    expect(page.locator("main")).to_contain_text(words)


def give_axe(page):
    """Sent once, and not for each page that it checks."""
    page.add_init_script(
        f"window.loadAxe = () => {{ if (!window.axe) {{ {AXE_SCRIPT}\n }} return window.axe }}"
    )


def check_access(page):
    """axe finds nothing, and the page needs no sideways scrolling."""
    page.wait_for_load_state()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
    if not page.has_axe:
        return
    options = {"runOnly": RULES, "preload": False, "resultTypes": ["violations"]}
    # Only the violations: what passed takes longer to send here than to find.
    run = "options => loadAxe().run(options).then(({violations}) => ({violations}))"
    results = AxeResults(page.evaluate(run, options))
    assert results.violations_count == 0, f"{page.url}\n{results.generate_report()}"


def sign_in(page, url, username, password):
    page.goto(url)
    fill(page, {"Username": username, "Password": password})
    press(page, "Sign in")
    see(page, "Today")
