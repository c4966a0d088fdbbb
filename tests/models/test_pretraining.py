import shutil

import pytest
import torch
from helpers import quiet_trainer
from torch import nn

import seizure_lightning as sl
from seizure_lightning.data.sampling import RandomCrops
from seizure_lightning.features.waves import SHAPE

QUICK = ["model.epochs=1", "model.batches_per_epoch=3", "model.batch_size=4"]
UNET = ["model=unet", "false_alarms_per_day=null", *QUICK]


@pytest.fixture(scope="module")
def pretrained(bids, tmp_path_factory):
    """A checkpoint that was pretrained on the subjects A and B, without their marks."""
    folder = tmp_path_factory.mktemp("pretrained")
    unmarked = shutil.copytree(bids, folder / "eeg", ignore=shutil.ignore_patterns("*.tsv", "sub-[CD]"))
    run = sl.train("experiment=pretrain", f"data.root={unmarked}", *QUICK, f"output_dir={folder / 'run'}")
    return run.folder / "model.ckpt"


def test_marks_change_nothing_in_a_pretraining(pretrained, bids, train):
    _, folder = train("experiment=pretrain", f"data.root={bids}", "data.subjects=[A,B]", *QUICK)
    torch.testing.assert_close(torch.load(folder / "model.ckpt")["state_dict"], torch.load(pretrained)["state_dict"])


def test_a_hidden_second_does_not_reach_its_prediction(monkeypatch):
    model = sl.models.MaskedUNet(SHAPE, masked=0.5).eval()
    shown = []
    read_channels = model.network.read_channels
    monkeypatch.setattr(
        model.network, "read_channels", lambda eeg, place: shown.append(eeg) or read_channels(eeg, place)
    )
    model.batch_loss((10 + torch.rand(4, 40, *SHAPE), torch.zeros(4, 40)))
    is_hidden = (shown[0].unflatten(2, (40, -1)) == 0).all(3)
    assert is_hidden.float().mean().item() == pytest.approx(0.5, abs=0.05)


def test_people_who_were_pretrained_on_are_marked_in_a_test(pretrained, bids, train):
    metrics, _ = train(*UNET, f"data.root={bids}", f"init_from={pretrained}", "fold=all", "protocol=kfold", "n_folds=2")
    assert metrics["seen_in_training"] == ["A", "B"]


def test_a_pretrained_encoder_detects_nothing(pretrained, bids, refused, tmp_path):
    assert "init_from" in refused("detect", pretrained, bids, "-o", tmp_path / "found")


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["model.size=large"], "No part of masked_unet fits unet"),
        (["model.freeze=encodr"], "Did you mean encoder?"),
        (["init_from=null", "model.freeze=backbone"], "would keep random weights"),
    ],
)
def test_weights_or_parts_that_do_not_fit_are_refused(pretrained, bids, refused, tmp_path, overrides, cause):
    arguments = [*UNET, f"data.root={bids}", f"init_from={pretrained}", *overrides, f"output_dir={tmp_path}"]
    assert cause in refused("train", *arguments)
    assert not (tmp_path / "config.yaml").exists()


def body(channels):
    return nn.Sequential(nn.Conv1d(channels, 4, 5, padding=2), nn.BatchNorm1d(4))


class Reversal(sl.PretextTask):
    def __init__(self, shape):
        super().__init__(shape, RandomCrops(2, 8, 3))
        self.network = nn.ModuleDict({"body": body(shape[0]), "guess": nn.Linear(4, 1)})

    def batch_loss(self, batch):
        return self.network.guess(self.network.body(batch[0].transpose(1, 2).flatten(2)).mean(2)).square().mean()


class Own(sl.WindowClassifier):
    def build_network(self, channels, samples):
        layers = {"body": body(channels), "pool": nn.AdaptiveAvgPool1d(1), "flat": nn.Flatten(), "out": nn.Linear(4, 2)}
        network = nn.Sequential()
        for name, layer in layers.items():
            network.add_module(name, layer)
        return network


@pytest.mark.parametrize("freeze", ["body", "backbone", None])
def test_a_pretext_task_of_ones_own_hands_over_and_stays_frozen(bids, tmp_path, freeze):
    data = sl.SeizureDataModule(bids, "raw")
    task = Reversal(data.shape)
    quiet_trainer(tmp_path, max_epochs=2).fit(task, data)
    model = Own(data.shape, freeze=freeze, lr=0.1).start_from(task)
    last_layer = model.network.out.weight.detach().clone()
    quiet_trainer(tmp_path, max_epochs=2).fit(model, data)
    theirs = task.network.body.state_dict()
    is_kept = [value.equal(theirs[name]) for name, value in model.network.body.state_dict().items()]
    assert all(is_kept) == (freeze is not None)
    assert not model.network.out.weight.equal(last_layer)
    assert model.std.ne(1).all()


def test_fewer_training_patients_are_nested_and_leave_the_test_alone():
    cohort = sl.synthetic_cohort(patients=8, sfreq=200, seconds=60)
    for seed in range(5):
        folds = [sl.SeizureDataModule(cohort, fold=3, train_subjects=count, seed=seed).fold for count in (2, 4, 7)]
        assert [len(fold.train) for fold in folds] == [2, 4, 7]
        assert set(folds[0].train) < set(folds[1].train) < set(folds[2].train)
        assert {tuple(fold.test) for fold in folds} == {("synthetic03",)}
    with pytest.raises(sl.InputError, match="more than the 7 people"):
        sl.SeizureDataModule(cohort, train_subjects=8)
