import json
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.chrome.service import Service

# Charts are SVG images; this returns the text in each of them.
CHART_TEXTS = """
return [...document.images].map(image => {
    const bytes = Uint8Array.from(atob(image.src.split(",")[1]), letter => letter.charCodeAt(0));
    const svg = new DOMParser().parseFromString(new TextDecoder().decode(bytes), "image/svg+xml");
    return [...svg.querySelectorAll("text")].map(text => text.textContent);
});
"""


class Browser:
    def __init__(self, driver, folder):
        self.driver, self.folder, self.opened = driver, folder, 0

    def open(self, page, width=1200):
        """Load a page, and require that it is whole, quiet, offline and no wider than the screen."""
        self.opened += 1
        path = self.folder / f"{self.opened}.html"
        path.write_text(page, encoding="utf-8")
        metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
        for log in ("performance", "browser"):  # what an earlier page left
            self.driver.get_log(log)
        self.driver.get(path.as_uri())

        events = [json.loads(entry["message"])["message"] for entry in self.driver.get_log("performance")]
        asked = [e["params"]["request"]["url"] for e in events if e["method"] == "Network.requestWillBeSent"]
        assert [url for url in asked if not url.startswith("data:")] == [path.as_uri()]
        assert self.driver.get_log("browser") == []
        assert self.run("return [...document.images].every(image => image.naturalWidth > 0)")
        assert self.run("return document.scripts.length") == 0
        assert self.run("return document.documentElement.scrollWidth") <= width
        return self

    def run(self, script, *arguments):
        return self.driver.execute_script(script, *arguments)

    def texts(self, selector):
        return self.run("return [...document.querySelectorAll(arguments[0])].map(e => e.innerText)", selector)

    def rows(self, selector="tbody tr"):
        return [[cell.strip() for cell in row.split("\t")] for row in self.texts(selector)]

    @property
    def text(self):
        return self.texts("body")[0]

    @property
    def charts(self):
        return dict(zip(self.texts("figure:has(img) h3"), self.run(CHART_TEXTS), strict=True))


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    chromium, chromedriver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and chromedriver):
        pytest.skip("needs chromium and chromedriver (Debian: apt install chromium chromium-driver)")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for argument in (
        "--headless=new",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--disable-component-update",
        "--host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(argument)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, Service(chromedriver)) as driver:
        driver.set_page_load_timeout(60)
        driver.get("about:blank")
        yield Browser(driver, tmp_path_factory.mktemp("pages"))
