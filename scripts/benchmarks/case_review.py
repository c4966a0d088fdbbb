"""review in Chromium: 24 h of 19 synthetic channels at 256 Hz, against 10 minutes, from a key to the drawn page"""

import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from benchmarks.common import Row, Setup, write_long_edf

_SHORT, _DAY = 600, 86400  # seconds
_PATIENCE = 600_000  # milliseconds
# Reading the canvas back makes the browser finish its drawing.
_TURN_PAGES = """async () => {
    const times = [];
    for (const share of [0, 0.3, 0.6]) {
        await goTo(share * recording.duration);
        for (let turn = 0; turn < 12; turn++) {
            const start = performance.now();
            await ACTIONS.forward[0]();
            $("eeg").getContext("2d").getImageData(0, 0, 1, 1);
            times.push(performance.now() - start);
        }
    }
    return times;
}"""


def _measure(browser: Browser, folder: Path, seconds: int) -> dict[str, float]:
    path = folder / f"{seconds}.edf"
    write_long_edf(path, seconds, tile_seconds=_SHORT)
    command = [sys.executable, "-m", "seizure_lightning", "review", str(path), "--no-browser"]
    command += ["--labels", str(path.with_suffix("")), "--cache-dir", str(folder / "cache")]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            page = browser.new_page(viewport={"width": 1366, "height": 768}, bypass_csp=True)
            address = server.stdout.readline().strip()
            start = time.perf_counter()
            page.goto(address)
            page.wait_for_function("view.traces.length > 0")
            figures = {"ms to the first page": 1000 * (time.perf_counter() - start)}
            figures["ms for a page while the trends are computed, median"] = np.median(page.evaluate(_TURN_PAGES))
            page.wait_for_function("trends !== null && runningJobs.size === 0", polling=200, timeout=_PATIENCE)
            figures["seconds until all trends are there"] = time.perf_counter() - start
            times = page.evaluate(_TURN_PAGES)
            page.close()
            return figures | {"ms for a page, median": np.median(times), "  the slowest": max(times)}
        finally:
            server.terminate()


def run(setup: Setup) -> Iterator[Row]:
    if not (program := shutil.which("chromium")):
        yield Row("not measured: it needs chromium", "")
        return
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        short = _measure(browser, Path(folder), _SHORT)
        day = _measure(browser, Path(folder), _DAY)
    for what, value in day.items():
        yield Row(what, f"{value:.0f}", f"{short[what]:.0f}", f"{value / short[what]:.2f}x")
