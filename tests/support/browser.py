"""A headless Chromium that talks to nothing but the page it is given."""
import os
import shutil

from selenium import webdriver
from selenium.webdriver.chrome.service import Service

from support.process import reserve_port

FLAGS = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync",
         "--disable-background-networking", "--disable-component-update", "--no-proxy-server",
         "--disable-dev-shm-usage", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]


def open_browser(profile, width=1280, height=900):
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    assert program and driver, "chromium or chromium-driver is missing"
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in [*FLAGS, f"--user-data-dir={profile}", f"--window-size={width},{height}"]:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    with reserve_port() as holder:
        return webdriver.Chrome(service=Service(driver, holder.getsockname()[1]), options=options)
