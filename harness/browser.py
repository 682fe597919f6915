"""A real Chromium that can reach nothing but this machine."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@contextmanager
def browser_page(width=1366, height=768, **options):
    with sync_playwright() as playwright:
        only_loopback = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
        browser = playwright.chromium.launch(
            executable_path=CHROMIUM, args=[only_loopback, "--disable-gpu", "--no-proxy-server"]
        )
        try:
            yield browser.new_context(viewport={"width": width, "height": height}, **options).new_page()
        finally:
            browser.close()
