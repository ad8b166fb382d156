"""The size of a report with 100,000 points, and how long a browser takes to open it."""

import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.waits import ecoepi

STUDY = """studies:
  large:
    model:
      species: {x: 1, y: 1}
      parameters: {r1: 1, r2: 1, a: 0.5, b: 0.5, sigma1: 0.3, sigma2: 0.3}
      equations:
        dx: x*(r1 - x - a*y)*dt + sigma1*x*dB1
        dy: y*(r2 - y - b*x)*dt + sigma2*y*dB2
      theorems:
        extinction: {when: [r1 < sigma1^2/2], then: [extinct(x)]}
        coexistence:
          when: [r1 > sigma1^2/2 + a*r2, r2 > sigma2^2/2 + b*r1]
          then: [persistent(x), persistent(y)]
        victory: {when: [sigma1 < 1.1, sigma2 > 0.9], then: [persistent(x)]}
    sweep:
      sigma1: {from: 0, to: 1.8, num: 317}
      sigma2: {from: 0, to: 1.8, num: 316}
    paths: 16
    t_end: 100
    dt: 0.1
    settle: 0
    step_check: 0
"""
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        ((folder := Path(name)) / "study.yaml").write_text(STUDY)
        ecoepi(sys.executable, folder, "run", "study.yaml")
        report, program = folder / "results" / "report.html", shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=QUIET_BROWSER)
        seconds = []
        for _ in range(5):
            page, started = browser.new_page(), time.perf_counter()
            page.goto(report.as_uri())
            page.locator(".place").wait_for()
            seconds.append(time.perf_counter() - started)
        megabytes = report.stat().st_size / 1e6
        print(f"{megabytes:.1f} MB, ready to explore after {statistics.median(seconds):.1f} s")
        print(page.locator(".explorer p.aside").first.inner_text() or "Nothing was left out.")
