import base64
import hashlib
import re
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from helpers import SEIZURES, eeg, read_rows, run_command, settle, with_gap, write_edf
from playwright.sync_api import expect

import seizure_lightning as sl
from seizure_lightning.io.annotations.event_files import write_events
from seizure_lightning.io.annotations.events import Event
from seizure_lightning.io.annotations.reviews import label_files, read_labels

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def page(browser):
    """Fails its test on any script error, dialog, or request to anywhere but loopback."""
    context = browser.new_context(viewport={"width": 1366, "height": 700})
    page, faults = context.new_page(), []
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or faults.append(request.url))
    page.on("pageerror", lambda error: faults.append(error))
    page.on("dialog", lambda dialog: faults.append(dialog.dismiss()))
    yield page
    context.close()
    assert faults == []


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)
        settle(page)


def enter(page, field, text):
    page.fill(field, text)
    press(page, "Enter")


def point_at(page, seconds):
    box = page.locator("#eeg").bounding_box()
    page.mouse.move(box["x"] + page.evaluate(f"view.scale.x({seconds})"), box["y"] + 150, steps=3)


def drag(page, start, stop):
    point_at(page, start)
    page.mouse.down()
    point_at(page, stop)
    page.mouse.up()
    settle(page)


def marks(page):
    return [(e["verdict"], round(e["onset"], 1), round(e["end"], 1)) for e in page.evaluate("shownEvents()")]


def test_each_quick_press_of_space_reads_one_page(page, start_app, tmp_path):
    source = write_edf(tmp_path / "long.edf", eeg(seconds=600))
    page.goto(start_app(source, "--labels", tmp_path / "labels").address)
    page.wait_for_function("typeof view !== 'undefined'")
    settle(page)
    space = "document.body.dispatchEvent(new KeyboardEvent('keydown', {key: ' ', bubbles: true}))"
    page.evaluate(f"for (let i = 0; i < 30; i++) {space}")
    settle(page)
    assert page.evaluate("labels.reviewed") == [[0, 30 * 15]]
    assert page.evaluate("view.from") == 30 * 15

    page.evaluate("readOn(); readOn(); readOn(); goTo(540)")  # the presses that still wait are for other pages
    settle(page)
    assert page.evaluate("labels.reviewed") == [[0, 31 * 15]]


def test_a_review_outlives_its_server_and_teaches_a_model(page, start_app, tmp_path):
    source = write_edf(tmp_path / "in" / f"{MARKUP}.edf", eeg(seconds=180))
    write_edf(tmp_path / "in/other.edf")
    before = hashlib.sha256(source.read_bytes()).digest()
    found, labels = tmp_path / "found", tmp_path / "labels"
    for name, events, seconds in [(MARKUP, [Event(23, 19), Event(130, 10), Event(160, 5)], 180), ("other", [], 10)]:
        write_events(found / f"{name}_events.tsv", events, None, seconds)
    app = start_app(tmp_path / "in", "--found", found, "--labels", labels)
    page.goto(app.address)
    expect(page.locator("#rows tr").first).to_contain_text("decide 3, read 0:03:00")
    page.get_by_role("link", name=MARKUP).click()
    page.wait_for_selector("#events li")

    press(page, "Space", "ArrowRight", "ArrowLeft")
    assert page.inner_text("#position").startswith("2024-03-05 10:00:15 · 0:00:15")
    assert page.evaluate("labels.reviewed") == [[0, 15]]
    page.select_option("#montage", "Common average")
    settle(page)
    assert page.evaluate("view.traces[0].name") == "Fp1"
    drag(page, 23, 20)
    page.select_option("#type", "sz_foc")
    enter(page, "#note", MARKUP)
    enter(page, "#go", "10:01:15")
    drag(page, 80, 88)
    press(page, "ArrowRight")
    point_at(page, 100)
    press(page, "]", "n", "r", "n", "u", "a", "z")
    page.click("#read-all")
    settle(page)
    edited = [("seizure", 20, 42), ("seizure", 80, 100), ("rejected", 130, 140), ("unsure", 160, 165)]
    assert marks(page) == edited
    assert page.locator("img").count() == 0

    app.kill()
    press(page, "a")
    assert "Not saved" in page.inner_text("#problem")
    assert marks(page) == edited
    app = start_app(tmp_path / "in", "--found", found, "--labels", labels)
    page.goto(app.address)
    page.get_by_role("link", name=MARKUP).click()
    page.wait_for_selector("#events li")
    assert marks(page) == edited
    assert page.evaluate("labels.reviewed") == [[0, 172]]
    expect(page.locator("#events li").first).to_contain_text(f"focal · {MARKUP} · tester")
    [path] = label_files(labels)
    assert all(edit["by"] == "tester" and edit["at"] for edit in read_labels(path).edits)

    page.click("#export summary")
    for kind in ("tsv", "edf"):
        with page.expect_download() as download:
            page.click(f"#export-{kind}")
        download.value.save_as(tmp_path / f"export.{kind}")
    rows = read_rows(tmp_path / "export.tsv", "\t")
    assert [(round(float(row["onset"])), row["eventType"]) for row in rows] == [(20, "sz_foc"), (80, "sz")]
    texts = [note.text for note in edfio.read_edf(tmp_path / "export.edf").annotations]
    assert {"sz_foc", "sz", "rejected", "unsure", "unreviewed"} < set(texts)
    assert any(MARKUP in text for text in texts)
    assert [round(event.onset) for event in sl.read_events(tmp_path / "export.edf")] == [20, 80]

    assert run_command("adapt", "scalp", tmp_path / "in", "--labels", labels, "-o", tmp_path / "mine.ckpt") == 0
    ours, shipped = (sl.load_detector(model).detect(source).scores for model in (tmp_path / "mine.ckpt", "scalp"))
    assert not np.allclose(ours, shipped, equal_nan=True)
    assert hashlib.sha256(source.read_bytes()).digest() == before


def test_drawn_samples_and_times_are_the_files_also_after_a_gap(page, start_app, tmp_path):
    path = with_gap(tmp_path / "gap.edf", 1000)
    stored = edfio.read_edf(write_edf(tmp_path / "whole.edf", eeg()))
    expected = stored.get_signal("Fp1").data - stored.get_signal("F7").data
    page.goto(start_app(path, "--labels", tmp_path / "labels").address)
    settle(page)
    for control in ("#low", "#high"):
        page.select_option(control, "0")
    page.evaluate("""() => {
        const pens = CanvasRenderingContext2D.prototype, lineTo = pens.lineTo;
        pens.lineTo = function (x, y) { window.points?.push([x, y]); lineTo.call(this, x, y); };
    }""")
    for keys, second, first_sample in [(["ArrowRight"], 15, 15 * 200), (["ArrowRight"] * 4, 1074, 74 * 200)]:
        press(page, *keys)
        assert page.evaluate("[view.from, view.traces[0].name]") == [second, "Fp1-F7"]
        assert f"10:{second // 60:02}:{second % 60:02}" in page.inner_text("#position")
        x, y = np.array(page.evaluate("window.points = []; drawPage(); points.slice(0, 3000)")).T
        box, rows = page.locator("#eeg").bounding_box(), page.evaluate("view.traces.length")
        np.testing.assert_allclose((x - 70) / (box["width"] - 128) * 15, np.arange(1, 3001) / 200, atol=1e-4)
        drawn = y * 150 / ((box["height"] - 42) / (rows + 1))  # y grows downwards, so negative is up
        assert np.ptp(drawn - expected[first_sample + 1 : first_sample + 3001]) < 0.05
    enter(page, "#go", "+55")
    assert page.evaluate("view.traces[0].x.findIndex(Number.isNaN) / 200 + view.traces[0].start") == 60


def test_the_model_and_the_trends_fill_in_and_two_tabs_overwrite_nothing(page, start_app, tmp_path):
    source = write_edf(tmp_path / "x.edf", eeg(seconds=180))
    app = start_app(source, "--labels", tmp_path / "labels", "--cache-dir", tmp_path / "cache")
    page.goto(app.address)
    page.click("#run")
    page.wait_for_selector("#events li", timeout=180_000)
    expect(page.locator("#working")).to_be_empty(timeout=180_000)
    detected = sl.load_detector().detect(source).events
    assert marks(page) == [("candidate", event.onset, event.end) for event in detected]
    assert page.evaluate("trends.inverse_nu.filter(Boolean).length") > 100
    assert page.evaluate("Object.keys(trends.spectrograms)") == ["Left", "Right"]
    box = page.locator("#overview").bounding_box()
    page.mouse.click(box["x"] + page.evaluate("overviewScale().x(90)"), box["y"] + 60)
    settle(page)
    assert page.evaluate("view.from") == 82
    reasons = sl.load_detector().detect(source).to_dataframe("reasons")[82 : 82 + page.evaluate("view.page")]
    assert f"by itself {reasons.itself.mean():+.1f}, change" in page.get_attribute("#reasons", "aria-label")

    other = page.context.new_page()
    other.goto(app.address)
    other.wait_for_selector("#events li")
    page.evaluate("$('threshold').value = 0.001; $('threshold').oninput()")
    assert marks(page) != marks(other)
    page.evaluate("loadCandidates(detector.ownThreshold)")
    other.evaluate("window.stale = shownEvents()[0]; window.staleLabels = labels")
    press(page, "Home", "n", "a")
    other.evaluate("labels = staleLabels; change(stale, {verdict: 'rejected'})")
    assert "changed in another tab" in other.inner_text("#problem")
    expect(other.locator("#events li").first).to_contain_text("seizure")
    assert marks(other) == marks(page)


def test_a_flat_channel_is_named_beside_its_traces(start_app, tmp_path):
    x = eeg(seconds=30)
    x[0, 2000:] = 0
    app = start_app(write_edf(tmp_path / "x.edf", x), "--labels", tmp_path / "labels")
    traces = app.json("eeg", recording="x.edf", montage="Bipolar", start=12, stop=20)
    assert {trace["name"] for trace in traces if trace["fault"] == "Fp1 is flat"} == {"Fp1-F7", "Fp1-F3"}
    assert len(base64.b64decode(traces[0]["samples"])) == 4 * 8 * 200


def test_from_error_to_error_across_recordings_beside_a_second_reader(page, start_app, bids, tmp_path):
    for folder, first, others in [
        ("found", [Event(22, 5), Event(55, 5)], SEIZURES),
        ("second", SEIZURES, SEIZURES[:1]),
    ]:
        for path in bids.rglob("*.tsv"):
            write_events(
                tmp_path / folder / path.relative_to(bids), first if "sub-A" in path.name else others, None, 120
            )
    other = f"{MARKUP.replace('=', ' ')}={tmp_path / 'second'}"
    app = start_app(bids, "--found", tmp_path / "found", "--other", other, "--labels", tmp_path / "labels")
    page.goto(app.address)
    page.click("#rows a")
    expect(page.locator("#events li")).to_have_count(3)
    expect(page.locator("#other-name")).to_have_text(MARKUP.replace("=", " "))
    chosen = page.locator('#events [aria-current="true"]')
    for key, patient, text in [
        ("l", "A", "10:00:55"),
        ("k", "A", "10:01:20"),
        ("d", "B", "10:01:20"),
        ("d", "C", "10:01:20"),
    ]:
        page.keyboard.press(key)
        expect(page.locator("#title")).to_contain_text(f"sub-{patient}")
        expect(chosen).to_contain_text(text)
    page.keyboard.press("k")
    expect(page.locator("#problem")).to_have_text("There is no later miss.")
    page.keyboard.press("Shift+K")
    expect(page.locator("#title")).to_contain_text("sub-A")


def test_a_blind_reading_shows_no_detector_and_nobodys_marks(page, start_app, tmp_path):
    source = write_edf(tmp_path / "a.edf", eeg(), notes=[(20, 10, "seizure")])
    write_events(tmp_path / "found.tsv", [Event(50, 5)], None, 120)
    app = start_app(source, "--found", tmp_path / "found.tsv", "--blind", "--labels", tmp_path / "labels")
    page.goto(app.address)
    expect(page.locator("#progress")).to_contain_text("0 undecided")
    assert (marks(page), page.evaluate("recording.notes")) == ([], [])
    assert app.json("candidates", recording="Patient 1, recording 1") is None
    assert app.request("/api/detect", {"any": 1}, recording="Patient 1, recording 1")[0] == 400
    expect(page.locator("#run")).to_be_hidden()


def test_a_patient_is_read_across_files(page, start_app, tmp_path):
    for run, name in enumerate(["night", "morning"]):
        start = datetime(2024, 3, 5, 23, 59, 30) + timedelta(seconds=30 * run)
        write_edf(tmp_path / f"in/A/{name}.edf", eeg(run, seconds=30), start=start, notes=[(20, None, MARKUP)])
    assert run_command("detect", tmp_path / "in", "-o", tmp_path / "found") == 0
    page.goto(start_app(tmp_path / "in", "--found", tmp_path / "found", "--labels", tmp_path / "labels").address)
    page.click("#rows a")
    page.wait_for_selector("#notes summary")
    settle(page)
    page.select_option("#montage", "Common average")
    page.select_option("#low", "3")
    press(page, "ArrowUp", "Space", "Space")
    assert page.inner_text("#title") == "A/morning.edf"
    assert page.inner_text("#position").startswith("2024-03-06 00:00:00")
    assert [page.input_value(f"#{name}") for name in ("montage", "low", "gain")] == ["Common average", "3", "100"]

    press(page, "m")
    page.select_option("#type", "lpd")
    settle(page)
    enter(page, "#channels", "F7,T7")
    page.click("#notes summary")
    page.get_by_text(MARKUP).click()
    settle(page)
    assert page.evaluate("view.from") == 15
    press(page, "Home", "ArrowLeft")
    assert page.inner_text("#position").startswith("2024-03-05 23:59:45")
    assert page.evaluate("overviewFiles().map((file) => file.name)") == ["A/night.edf", "A/morning.edf"]
    expect(page.locator("#problem")).to_be_hidden()

    result = sl.burden(tmp_path / "in", labels=tmp_path / "labels")
    assert result.patterns[["file", "type", "channels", "marked_by"]].to_numpy().tolist() == [
        ["A/morning.edf", "lpd", "F7,T7", "tester"]
    ]
    assert (len(result.events), result.patients["hours_read"].item()) == (0, pytest.approx(40 / 3600))


def test_a_blind_reading_names_nobody_and_refuses_a_used_folder(start_app, tmp_path, refused):
    write_edf(tmp_path / "in/Quirinal/Zebulon.edf", notes=[(2, 5, "seizure")])
    app = start_app(tmp_path / "in", "--blind", "--labels", tmp_path / "new")
    [row] = app.json("cohort")["rows"]
    shown = [row, app.json("recording", recording=row["name"]), app.json("labels", recording=row["name"])]
    assert not re.search("Quirinal|Zebulon", str(shown))
    start_app(tmp_path / "in", "--labels", tmp_path / "used")
    assert "holds another reading" in refused("review", tmp_path / "in", "--blind", "--labels", tmp_path / "used")
