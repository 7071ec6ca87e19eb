"""Remake the README's screenshot from the demo: `make screenshot`. It needs Chromium."""

import re
import subprocess
from base64 import b64encode
from pathlib import Path
from tempfile import TemporaryFile

from playwright.sync_api import Browser, sync_playwright

from tests.support.browser import find_chromium, press, sign_in
from tests.support.installation import COMMAND, environment, wait_until_serving
from tests.support.servers import free_port

DESK, PHONE, GAP, HEIGHT = 1200, 375, 20, 640


def follow_the_tour(browser: Browser, printed: str) -> list[bytes]:
    """A patient ticks times, and a chain of three moves follows from the answer."""
    tour = r"patient ([^:]+):\s+(\S+).*?(http\S+)\s+username\s+(\S+)\s+password\s+(\S+)"
    name, link, *staff = re.search(tour, printed, re.DOTALL).groups()
    desk, phone = (browser.new_page(viewport={"width": n, "height": HEIGHT}) for n in (DESK, PHONE))
    phone.goto(link)
    press(phone, "See the times")
    phone.get_by_role("checkbox").first.check()
    phone.evaluate("scrollTo(0, 0)")
    choosing = phone.screenshot()
    press(phone, "Continue")
    phone.get_by_label("No, only this once").check()
    press(phone, "Send my answer")
    sign_in(desk, *staff)
    for words in ("Automatic offers of Imaging", "Share out the times now", "Yes, share them out"):
        press(desk, words)
    desk.locator(".chain", has_text=name).wait_for()
    heading = desk.get_by_role("heading", name="Lately filled")
    heading.evaluate("it => scrollBy(0, it.getBoundingClientRect().top - 20)")
    return [choosing, desk.screenshot()]


def main() -> None:
    port = free_port()
    with TemporaryFile("w+") as printed, sync_playwright() as playwright:
        command = [*COMMAND, "demo", "--port", str(port)]
        with subprocess.Popen(command, stdout=printed, env=environment()) as demo:
            try:
                wait_until_serving(demo, f"http://127.0.0.1:{port}")
                browser = playwright.chromium.launch(executable_path=find_chromium())
                printed.seek(0)
                pictures = follow_the_tour(browser, printed.read())
            finally:
                demo.terminate()
        both = browser.new_page(viewport={"width": PHONE + GAP + DESK, "height": HEIGHT})
        shown = (f'<img src="data:image/png;base64,{b64encode(n).decode()}">' for n in pictures)
        both.set_content(f'<body style="margin:0;display:flex;gap:{GAP}px">{"".join(shown)}')
        both.screenshot(path=Path(__file__).with_suffix(".png"))


if __name__ == "__main__":
    main()
