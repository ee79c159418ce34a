"""A page in a real browser, with all that it logs and asks for."""

import io
import shutil
from contextlib import contextmanager

import pandas as pd
import pytest

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def chromium():
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if (program := next(found, None)) is None:
        pytest.skip("Chromium is not on the PATH")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


class Reader:
    def __init__(self, browser, path, address="", **options):
        self.page, self.troubles, url = browser.new_page(**options), [], path.resolve().as_uri()
        self.page.on("console", lambda message: self.troubles.append(message.text))
        self.page.on("pageerror", lambda error: self.troubles.append(error))
        self.page.on("dialog", lambda dialog: (self.troubles.append(dialog), dialog.dismiss()))
        own = (url, "data:", "blob:")
        self.page.on("request", lambda x: x.url.startswith(own) or self.troubles.append(x.url))
        self.page.goto(url + address)
        if options.get("java_script_enabled", True):
            self.settle()

    def settle(self):
        self.page.wait_for_selector("#explorer[aria-busy=false]")

    def choice(self, index=0):
        """Its question, and its maps and charts."""
        return self.page.locator(f"[data-choice='{index}']")

    def choose(self, index=0, **values):
        for name, value in values.items():
            self.choice(index).locator(f"[name={name}]").select_option(value)
        self.settle()

    def texts(self, selector, index=0):
        return self.choice(index).locator(selector).all_text_contents()

    def click(self, selector, index=0):
        self.choice(index).locator(selector).first.click()
        self.settle()

    def download(self, selector):
        with self.page.expect_download() as download:
            self.page.locator(selector).first.click()
        return download.value

    def saved(self, tile):
        return pd.read_csv(io.BytesIO(self.download(f".{tile} .save").path().read_bytes()))
