"""The workbench in Chromium: how soon the page follows a click, and how it behaves beside a long job."""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

import setka
from setka.benchmark.networks import generate

# Click a button, and return the seconds until the page has painted the next view.
_CLICK = """button => new Promise((resolve) => {
  const began = performance.now();
  const painted = () => requestAnimationFrame(() => setTimeout(() => resolve((performance.now() - began) / 1000)));
  new MutationObserver(painted).observe(document.body, { attributeFilter: ["data-view"] });
  button.click();
})"""
# The longest time between two frames until the job is done, in seconds.
_LONGEST_FRAME = """() => new Promise((resolve) => {
  let last = performance.now();
  let longest = 0;
  const frame = (now) => {
    longest = Math.max(longest, now - last);
    last = now;
    if (document.querySelector(".headline")) resolve(longest / 1000);
    else requestAnimationFrame(frame);
  };
  requestAnimationFrame(frame);
})"""


@contextmanager
def _opened(network: setka.Network) -> Iterator[Any]:
    """A page with the workbench on this network's tables."""
    from playwright.sync_api import sync_playwright

    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        tables = setka.write(network, Path(folder, "job"))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(300_000)
        command = [sys.executable, "-m", "setka", "open", "--no-browser", *map(str, tables)]
        with subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
            try:
                page.goto(server.stdout.readline().split()[-1])
                yield page
            finally:
                server.terminate()


def _click_seconds(network: setka.Network) -> float:
    """The median time of a click that holds or frees a point."""
    with _opened(network) as page:
        page.locator(".headline").wait_for()
        page.locator("#find").fill("500")
        page.keyboard.press("Enter")
        times = []
        for label in ["Hold this point", "Free this point"] * 6:
            times.append(page.get_by_role("button", name=label).evaluate(_CLICK))
    return float(np.median(times[2:]))


def workbench() -> dict[str, Any]:
    """A click at 1,000 points, beside the adjustment's own time; and a job of 100,000 points."""
    network = generate("grid", 1000).network
    times = []
    for _ in range(12):
        began = time.perf_counter()
        setka.adjust(network)
        times.append(time.perf_counter() - began)
    figures = {"adjust_seconds": float(np.median(times[2:])), "click_seconds": _click_seconds(network)}
    figures["click_beyond_adjust"] = figures["click_seconds"] - figures["adjust_seconds"]
    with _opened(generate("grid", 100_000).network) as page:
        page.locator("#progress").wait_for()
        figures["large_longest_frame"] = page.evaluate(_LONGEST_FRAME)
        page.locator("#options [name=free]").check()
        page.wait_for_timeout(1000)
        figures["large_cancel_seconds"] = page.locator("#cancel").evaluate(_CLICK)
    return figures
