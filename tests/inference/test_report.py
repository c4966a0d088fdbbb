from datetime import datetime

import numpy as np
import pytest
from helpers import eeg, write_edf
from playwright.sync_api import expect
from scipy import signal

from seizure_lightning.cli import main
from seizure_lightning.cohort.layouts import read_cohort
from seizure_lightning.cohort.options import Options
from seizure_lightning.inference.report.pages import Review, write_page
from seizure_lightning.io.annotations.events import Event, merge
from seizure_lightning.io.channels.names import SCALP
from seizure_lightning.io.recordings.base import Recording

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page(browser):
    """Fails its test on any console error, dialog or request for something other than a local file."""
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("request", lambda request: request.url.startswith(("file:", "blob:")) or faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
    yield page
    assert faults == []


def picture(page):
    return page.evaluate("document.getElementById('eeg').toDataURL()")


def test_a_review_from_the_index_to_a_label_table(page, checkpoint, tmp_path):
    name, x = f"={MARKUP}/{MARKUP}.edf", eeg()
    notes = [(20, 22, "sz"), (21, None, f"</script>{MARKUP}")]
    write_edf(tmp_path / "in" / name, np.vstack([x, x[:1]]), [*SCALP, "ECG"], notes=notes)
    write_edf(tmp_path / "in/P2/quiet.edf")
    assert main(["detect", str(checkpoint), str(tmp_path / "in"), "-o", str(tmp_path / "out"), "--report"]) == 0
    page.goto((tmp_path / "out/index.html").as_uri())
    page.get_by_text("quiet.edf").click()
    expect(page.locator("#caption")).to_contain_text("Nothing was detected")
    assert "10 s" in page.inner_text("#unscored")
    page.go_back()
    page.get_by_role("link", name=name).click()
    expect(page.locator("#title")).to_have_text(name)
    assert page.locator("img").count() == 0
    items = page.evaluate("data.items")
    assert page.locator("#events li").count() == len(items) >= 3
    assert items[-1]["marked"]

    pictures = {picture(page)}
    page.locator("#events li").nth(1).click()
    for control, value in [("gain", "50"), ("notch", "50"), ("montage", "Common average")]:
        pictures.add(picture(page))
        page.select_option(f"#{control}", value)
    assert len(pictures | {picture(page)}) == 5
    for control, value in [("low", "0"), ("notch", "0"), ("high", "30"), ("montage", "Bipolar")]:
        page.select_option(f"#{control}", value)
    assert page.evaluate("[state.traces[0].name, state.traces.at(-1).name]") == ["Fp1-F7", "ECG"]
    expected = signal.filtfilt(
        *signal.butter(2, 30, fs=200), (x[0] - x[5])[200 * items[1]["start"] : 200 * items[1]["stop"]]
    )
    assert np.std((page.evaluate("[...state.traces[0].x]") - expected)[50:-50]) < 0.05

    for key in "pa" + "r" * (len(items) - 2):
        page.keyboard.press(key)
    page.reload()  # verdicts outlive the tab
    with page.expect_download() as download:
        page.keyboard.press("s")
    download.value.save_as(tmp_path / "verdicts" / download.value.suggested_filename)
    entry = read_cohort(tmp_path / "in", Options(labels=str(tmp_path / "verdicts"))).entries[0]
    kept = merge(Event(item["onset"], item["end"] - item["onset"]) for item in (items[0], items[-1]))
    assert (entry.subject, entry.events) == (f"={MARKUP}", kept)


class Day(Recording):
    """24 h of synthetic noise at 256 Hz, with a gap of an hour."""

    def __init__(self):
        super().__init__("day")
        self.start, self._noise = datetime(2024, 3, 5, 22), np.random.default_rng(0).normal(0, 20, (19, 256 * 400))
        self._describe(dict(enumerate(SCALP)), 256, [(0.0, 256 * 1620), (5220.0, 256 * 81180)])

    def _samples(self, rows, first, count):
        return self._noise[rows, :count]


def test_a_day_with_a_hundred_events_stays_small(page, tmp_path):
    scores = np.where((np.arange(86400) < 1620) | (np.arange(86400) >= 5220), np.arange(86400) % 7 / 7, np.nan)
    events = [Event(1590 if i == 0 else 5300 + 800 * i, 30 + 2 * i, 1 - i / 100) for i in range(100)]
    write_page(tmp_path / "day.html", Day(), Review("day.edf", "A", "none", scores, 0.5, events, []))
    assert (tmp_path / "day.html").stat().st_size < 50e6
    page.goto((tmp_path / "day.html").as_uri())
    assert page.evaluate("state.traces[0].x.filter(Number.isNaN).length / data.rate") == pytest.approx(10, abs=0.1)
    page.locator("#events li").last.click()
    assert page.evaluate("state.traces.length") == 18
    assert "2024-03-06" in page.inner_text("#caption")
    gap = "[...$('timeline').getContext('2d').getImageData($('timeline').width * 0.04, 3, 1, 1).data]"
    assert page.evaluate(gap) == [0xB4, 0xBB, 0xC1, 255]


def test_the_page_gives_the_reasons_for_any_stretch(page, tmp_path):
    source = write_edf(tmp_path / "x.edf", eeg(), notes=[(50, 10, "sz")])
    assert main(["detect", str(source), "-o", str(tmp_path / "out/x.tsv"), "--report"]) == 0
    page.goto((tmp_path / "out/x.html").as_uri())
    page.locator("#events li").last.click()  # the mark, which holds no seizure
    assert "by itself -" in page.get_attribute("#reasons", "aria-label")
    timeline = page.locator("#timeline")
    timeline.hover(position={"x": timeline.bounding_box()["width"] * 91 / 120, "y": 30})
    assert "by itself +" in timeline.get_attribute("title")
    assert "Strongest in" in timeline.get_attribute("title")
