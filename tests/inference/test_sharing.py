import hashlib
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from helpers import quiet_trainer, run_command
from torch import nn

import seizure_lightning as sl
from seizure_lightning.features.waves import parts_of
from seizure_lightning.inference.detector import TrainedDetector

ROOT = Path(__file__).parents[2]
STORED = ROOT / "tests/stored"
RECORDING = STORED / "synthetic.edf"


@pytest.mark.parametrize("path", sorted(STORED.glob("*-format3.ckpt")), ids=lambda path: path.stem)
def test_a_saved_folder_holds_the_whole_detector(path, tmp_path):
    detector = sl.load_detector(path)
    detector.save_pretrained(tmp_path)
    again = sl.load_detector(tmp_path)
    torch.testing.assert_close(again.model.state_dict(), detector.model.state_dict(), rtol=0, atol=0, equal_nan=True)
    assert (again.post, again.extractor, again.model.arguments) == (
        detector.post,
        detector.extractor,
        detector.model.arguments,
    )


def test_the_card_has_the_runs_figures_and_names_nobody(bids, train, tmp_path):
    root = tmp_path / "ward-secret"
    for subject, name in zip("ABC", ["Lovelace", "Hopper", "Noether"]):
        (root / name).mkdir(parents=True)
        for file in (bids / f"sub-{subject}").rglob("*.*"):
            (root / name / f"{name}{file.name[file.name.rindex('_') :]}").write_bytes(file.read_bytes())
    metrics, folder = train(f"data.root={root}", "model.epochs=2")
    assert run_command("save", folder / "model.ckpt", "-o", tmp_path / "saved") == 0
    card = (tmp_path / "saved/README.md").read_text()
    assert f"| AUC-ROC | {metrics['mean']['auc_roc']:.3f} |" in card.replace("\\", "")
    assert "from 2 people, with 4 marked seizures" in card
    assert metrics["caution"] in card
    everything = b"".join(file.read_bytes() for file in (tmp_path / "saved").rglob("*") if file.is_file())
    assert [
        word for word in ("Lovelace", "Hopper", "Noether", "secret", tmp_path.name) if word.encode() in everything
    ] == []


def test_a_card_that_was_edited_is_not_replaced(refused, tmp_path):
    sl.load_detector().save_pretrained(tmp_path)
    (tmp_path / "README.md").write_text("mine")
    assert "README.md" in refused("save", "live", "-o", tmp_path)
    assert (tmp_path / "README.md").read_text() == "mine"


def test_a_damaged_folder_is_refused(tmp_path):
    sl.load_detector().save_pretrained(tmp_path)
    (tmp_path / "model.safetensors").write_bytes(b"cut short")
    with pytest.raises(sl.InputError, match="is damaged"):
        sl.load_detector(tmp_path)


@pytest.fixture
def hub(tmp_path, monkeypatch):
    """A mock of the Hub on loopback, which serves the folders below the one that is returned."""
    from huggingface_hub import constants

    class Handler(BaseHTTPRequestHandler):
        def do_HEAD(self):
            owner, name, _, _, file = self.path.strip("/").split("/")
            path = tmp_path / "hub" / owner / name / file
            content = path.read_bytes() if path.is_file() else b""
            self.send_response(200 if content else 404)
            self.send_header(
                "X-Error-Code", "" if content else "EntryNotFound" if path.parent.is_dir() else "RepoNotFound"
            )
            self.send_header("X-Repo-Commit", "a" * 40)
            self.send_header("ETag", f'"{hashlib.sha256(content).hexdigest()}"')
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            return content

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        monkeypatch.setattr(constants, "ENDPOINT", address)
        monkeypatch.setattr(
            constants, "HUGGINGFACE_CO_URL_TEMPLATE", address + "/{repo_id}/resolve/{revision}/{filename}"
        )
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(constants, "HF_HUB_OFFLINE", False)
        yield tmp_path / "hub"
        server.shutdown()


def test_a_detector_opens_by_its_name_on_the_hub(hub):
    sl.load_detector().save_pretrained(hub / "lab/scalp")
    found, expected = (sl.load_detector(name).detect(RECORDING) for name in ("hf://lab/scalp", "scalp"))
    np.testing.assert_array_equal(found.scores, expected.scores)
    with pytest.raises(sl.InputError, match="cannot be fetched"):
        sl.load_detector("hf://lab/other")
    with pytest.raises(sl.InputError, match="is not a file"):
        sl.load_detector("lab/scalp")


@pytest.mark.parametrize("weights", ["model.safetensors", "pytorch_model.bin"])
def test_a_backbone_opens_by_its_name_on_the_hub(hub, weights):
    first = sl.models.BraindecodeClassifier((4, 100), "EEGNet", F1=4)
    first.network.save_pretrained(hub / "lab/net")
    for file in hub.glob("lab/net/*model.*"):
        if file.name != weights:
            file.unlink()
    second = sl.models.BraindecodeClassifier((4, 100), "EEGNet", pretrained="lab/net")
    torch.testing.assert_close(dict(second.named_parameters()), dict(first.named_parameters()))


def fitted(bids, folder, build):
    data = sl.SeizureDataModule(bids, "raw", validation=0)
    model = build(data.shape)
    quiet_trainer(folder, max_epochs=1, limit_train_batches=2).fit(model, data)
    return TrainedDetector(model.eval())


def logits_in(path, **inputs):
    return onnxruntime.InferenceSession(path).run(None, {name: x.numpy() for name, x in inputs.items()})[0]


def test_unet_gives_its_logits_in_onnx_runtime_at_any_length(tmp_path):
    detector = sl.load_detector(STORED / "unet-format3.ckpt")
    statement = detector.to_onnx(tmp_path / "unet.onnx")
    assert statement.endswith("Its length is free.")
    assert (
        onnxruntime.InferenceSession(tmp_path / "unet.onnx").get_modelmeta().custom_metadata_map["input"] == statement
    )
    rows = torch.from_numpy(sl.extract_features(sl.synthetic_cohort(1, 200, 300).entries[0].recording, "waves").values)
    for seconds in (3, 40, 277):
        parts = parts_of(rows[None, :seconds])
        reading = detector.model.network(*parts)
        expected = torch.stack([reading.evidence, reading.extent], dim=1).detach()
        np.testing.assert_allclose(logits_in(tmp_path / "unet.onnx", **parts._asdict()), expected, atol=1e-4)


def test_a_network_of_ones_own_gives_its_logits_in_onnx_runtime_at_any_length(bids, tmp_path):
    network = nn.Sequential(nn.Conv1d(19, 4, 9, padding=4), nn.ReLU(), nn.AvgPool1d(100), nn.Conv1d(4, 1, 3, padding=1))
    detector = fitted(bids, tmp_path, lambda shape: sl.SegmentationDetector(shape, network, seconds=20))
    statement = detector.to_onnx(tmp_path / "own.onnx")
    assert "at 100 Hz" in statement
    assert ", ".join(detector.extractor.channels) in statement
    for seconds in (1, 20, 333):
        x = torch.randn(1, 19, 100 * seconds)
        np.testing.assert_allclose(logits_in(tmp_path / "own.onnx", eeg=x), network(x).detach(), atol=1e-4)


def test_a_window_network_is_exported_at_its_own_length(tmp_path):
    detector = sl.load_detector(STORED / "braindecode-format3.ckpt")
    assert detector.to_onnx(tmp_path / "net.onnx").endswith("Its length is 4 s.")
    x = torch.randn(5, detector.model.shape[0], 400)
    np.testing.assert_allclose(logits_in(tmp_path / "net.onnx", eeg=x), detector.model.network(x).detach(), atol=1e-4)


@pytest.mark.parametrize("model", ["scalp", STORED / "rllgmn-format3.ckpt"])
def test_a_model_that_cannot_be_exported_says_so(refused, tmp_path, model):
    assert "cannot be exported to ONNX" in refused("save", model, "-o", tmp_path / "model.onnx")
    assert not (tmp_path / "model.onnx").exists()


def test_the_docker_entry_point_runs_a_saved_model_with_its_plugin(bids, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    overrides = ["model=my_net", f"data.root={bids}", "fold=none", "model.epochs=1", f"output_dir={tmp_path}/run"]
    sl.train(*overrides, config_dir=ROOT / "examples/conf").detector.save_pretrained(tmp_path / "model")
    (tmp_path / "model/plugin.py").write_bytes((ROOT / "examples/my_net.py").read_bytes())
    recording = next(bids.rglob("*.edf"))
    places = {
        "MODEL_DIR": tmp_path / "model",
        "DATA_DIR": recording.parent,
        "OUTPUT_DIR": tmp_path,
        "OMP_NUM_THREADS": "1",
    }
    contract = {"INPUT": recording.name, "OUTPUT": "x.tsv", "PATH": f"{Path(sys.executable).parent}:{os.defpath}"}
    subprocess.run([ROOT / "scripts/docker-entrypoint"], env=places | contract, check=True)
    expected = sl.load_detector(tmp_path / "model").detect(recording).scores
    np.testing.assert_allclose(
        np.loadtxt(tmp_path / "x_scores.csv", delimiter=",", skiprows=1)[:, 1], expected, atol=1e-4
    )
