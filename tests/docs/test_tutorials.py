"""Runs each tutorial's blocks in order. With UPDATE_PICTURES=1, the pictures that they make replace the manual's."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import read_rows, run_command, settle
from PIL import Image

import seizure_lightning as sl

TUTORIALS = Path(__file__).parents[2] / "docs/tutorials"


@contextmanager
def app(arguments, browser):
    command = [sys.executable, "-m", "seizure_lightning", *arguments, "--no-browser", "--reader", "tutorial"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = browser.new_page(viewport={"width": 1366, "height": 700}, bypass_csp=True)
            page.goto(server.stdout.readline().strip())
            yield page
            page.close()
        finally:
            server.terminate()


def review(arguments, browser):
    """Does in the app what the first tutorial asks of its reader."""
    with app(arguments, browser) as page:
        page.wait_for_function("detector.candidates.length > 0")
        page.keyboard.press("n")
        if os.environ.get("UPDATE_PICTURES"):
            page.wait_for_function("trends !== null && runningJobs.size === 0", timeout=300_000)
        page.screenshot(path="detect-and-review.png")
        for key in ["Home", *["Space"] * 16]:
            page.keyboard.press(key)
            settle(page)
        assert page.inner_text("#progress").startswith("100% read, 0 undecided")


def first_error(arguments, browser):
    """Opens the first recording, goes to the next false alarm, and returns the event that is then chosen."""
    with app(arguments, browser) as page:
        page.click("#rows a")
        page.wait_for_function("typeof detector !== 'undefined' && detector.scores !== null")
        page.keyboard.press("l")
        return page.wait_for_function("typeof chosenEvent !== 'undefined' && chosenEvent()").json_value()


@pytest.fixture
def follow(request, monkeypatch, tmp_path):
    """Runs a tutorial in an empty folder, and returns the variables of its Python blocks."""
    monkeypatch.chdir(tmp_path)

    def run(name, picture=None):
        variables = {}
        for language, code in re.findall(r"(?s)```(\w+)\n(.*?)```", (TUTORIALS / f"{name}.md").read_text("utf-8")):
            if language == "python":
                exec(code, variables)
                continue
            if language == "csv":
                Path("second-reader.csv").write_text(code)
                continue
            for program, *arguments in map(shlex.split, code.splitlines()):
                assert program == "seizure-lightning"
                if arguments[0] == "review" and name != "detect-and-review":
                    variables["stop"] = first_error(arguments, request.getfixturevalue("browser"))
                elif arguments[0] == "review":
                    review(arguments, request.getfixturevalue("browser"))
                else:
                    assert run_command(*arguments) == 0
        [made] = tmp_path.glob(picture or f"{name}.png")
        if os.environ.get("UPDATE_PICTURES"):
            Image.open(made).convert("RGB").quantize().save(TUTORIALS / f"{name}.png", optimize=True)  # 256 colours
        return variables

    return run


def test_every_tutorial_has_a_test():
    assert all(f"test_{path.stem.replace('-', '_')}" in globals() for path in TUTORIALS.glob("*.md"))


def test_detect_and_review(follow):
    follow("detect-and-review")
    [events] = Path("found-again").rglob("*_events.tsv")
    assert [row["eventType"] for row in read_rows(events, "\t")] == ["sz"]


def test_train_and_compare(follow):
    assert follow("train-and-compare", "sweep/summary/rows.png")["stop"]["verdict"] == "candidate"
    assert r"\raggedright Band power & \textbf{" in Path("sweep/summary/summary.tex").read_text()
    mcc = {row["row"]: float(row["mean"]) for row in read_rows("sweep/summary/summary.csv") if row["metric"] == "mcc"}
    assert mcc["Band power"] > mcc["R-LLGMN"]
    assert sl.load_detector("final/model.ckpt").synthetic


def test_clinical_study(follow):
    follow("clinical-study", "burden/days.png")
    assert [row["seizures"] for row in read_rows("burden/patients.csv")] == ["1"] * 5
    assert [float(row["seizure_seconds"]) > 0 for row in read_rows("burden/hourly.csv")[:2]] == [True, True]
    assert sl.burden("clips").patients["seizures"].tolist() == [1] * 5
    assert 0.5 < float(read_rows("agreement/agreement.csv")[0]["kappa"]) < 1
    assert len(sl.read_cohort("clips").subjects) == 5


def test_own_network(follow):
    assert follow("own-network")["metrics"]["test/auc_roc"] > 0.7


def test_sweep(follow):
    follow("sweep", "sweep/summary/t_l.png")
    assert len(list(Path("sweep").glob("*/wandb/offline-run-*"))) == 3


def test_smm(follow):
    assert follow("smm")["fit"].scale.shape == (111, 8, 8)


def test_live(follow):
    variables = follow("live")
    assert 0 < variables["onsets"][0] - variables["marks"][0].onset < 15


def test_learn_a_band(follow):
    variables = follow("learn-a-band")
    [[low, high]] = variables["layer"].bands.tolist()
    assert 14 < low < 19 < 23 < high < 28
    assert variables["accuracy"] > variables["accuracy_before"] + 0.05


def test_pretrain(follow, capsys):
    follow("pretrain", "curve/summary/learning_curve.png")
    assert "From masked_unet: encoder, embed, channel_layers. New: vote, pool, layers, head." in capsys.readouterr().err
    assert not list(Path("unmarked").rglob("*_events.tsv"))
    assert {row["seeds"] for row in read_rows("curve/summary/summary.csv")} == {"2"}
    before, after = (sl.load_detector(path).model.state_dict() for path in ("pre/model.ckpt", "my-model"))
    handed_over = [name for name in before if name.startswith("network.")]
    assert [name for name in handed_over if not before[name].equal(after[name])] == []
    assert "synthetic" in Path("my-model/README.md").read_text()
