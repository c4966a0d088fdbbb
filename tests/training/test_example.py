import subprocess
import sys
from pathlib import Path

from helpers import scores_in

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_a_network_of_ones_own_trains_and_detects(bids, tmp_path):
    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-P", "-m", "seizure_lightning", *arguments], cwd=EXAMPLES, capture_output=True, text=True
        )

    done = run("train", "--config-dir", "conf", "model=my_net", f"data.root={bids}", f"output_dir={tmp_path}")
    assert done.returncode == 0, done.stderr
    detect = ("detect", tmp_path / "model.ckpt", next(bids.glob("sub-A/**/*.edf")), "-o", tmp_path / "x.tsv")
    assert "--plugin" in run(*detect).stderr
    assert run(*detect, "--plugin", "my_net.py").returncode == 0
    assert abs(scores_in(tmp_path / "x_scores.csv") - scores_in(tmp_path / "scores.csv")).max() < 1e-6
