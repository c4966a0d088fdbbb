"""Each kind of detector under a bare `Trainer`, with the tools that Lightning brings."""

import copy
import json
import subprocess
import sys

import numpy as np
import pytest
import pytorch_lightning as pl
import torch
from helpers import quiet_trainer
from pytorch_lightning import callbacks
from pytorch_lightning.loggers import CSVLogger
from pytorch_lightning.tuner import Tuner

import seizure_lightning as sl
from seizure_lightning.models.callbacks import calibrate

#: For each way of fitting, a class with its features and what makes it quick.
KINDS = {
    "sequences": ("RLLGMN", "smm", {}),
    "one cycle with mining": ("ScalpDetector", "scalp", {"members": 1, "batch_size": 2, "width": 8, "epochs": 3}),
    "no labels": ("Autoencoder", "segments", {"compression": 400}),
    "em": ("HMSMM", "samples", {}),
    "one call": ("BandPowerForest", "bandpower", {"trees": 5}),
}


def build(kind, bids, **more):
    name, features, arguments = KINDS[kind]
    pl.seed_everything(0, verbose=False)
    settings = {"augment": 0} if features == "scalp" else {}
    data = sl.SeizureDataModule(bids, features=features, feature_settings=settings)
    return getattr(sl.models, name)(data.shape, **arguments | more), data


def trainer_for(model, folder, **arguments):
    limit = 1.0 if model.fit_phase == "em" else 3
    return quiet_trainer(folder, **{"max_epochs": 2, "limit_train_batches": limit, "limit_val_batches": 2, **arguments})


def assert_is_whole(path, data):
    """A checkpoint is whole if calibrating its weights again changes nothing."""
    stored = sl.Detector.load_from_checkpoint(path)
    again = copy.deepcopy(stored)
    calibrate(again, data)
    assert stored.row_extractor == data.extractor
    assert stored.post_processing.threshold == pytest.approx(again.post_processing.threshold, abs=1e-6)
    torch.testing.assert_close(stored.state_dict(), again.state_dict())
    assert np.nanstd(stored.timeline(data.test_recordings()[0]).scores) > 0


def stock_callbacks(model, data, folder):
    every = callbacks.ModelCheckpoint(folder / "every", save_top_k=-1, save_weights_only=True)
    others = [callbacks.EarlyStopping("val/loss"), callbacks.LearningRateMonitor(), callbacks.Timer("00:00:05:00")]
    trainer = trainer_for(
        model, folder, callbacks=[every, *others], logger=CSVLogger(folder), enable_checkpointing=True
    )
    trainer.fit(model, data)
    assert_is_whole(min((folder / "every").iterdir()), data)
    return trainer


def weight_averaging(model, data, folder):
    last = callbacks.ModelCheckpoint(folder / "last")
    trainer = trainer_for(model, folder, callbacks=[callbacks.WeightAveraging(), last], enable_checkpointing=True)
    plain = copy.deepcopy(model)
    trainer.fit(model, data)
    assert_is_whole(last.best_model_path, data)
    if model.fit_phase != "train":  # without gradients there is nothing to average
        trainer_for(plain, folder).fit(plain, data)
        torch.testing.assert_close(model.state_dict(), plain.state_dict())
    return trainer


def tuner(model, data, folder):
    trainer = trainer_for(model, folder)
    size = Tuner(trainer).scale_batch_size(model, datamodule=data, max_trials=2, steps_per_trial=1)
    if model.fit_phase == "train":
        assert len(next(iter(data.train_dataloader()))[0]) == min(size, 8 if model.name == "rllgmn" else size)
        assert Tuner(trainer).lr_find(model, datamodule=data, num_training=5, update_attr=False).results["loss"]
    trainer.fit(model, data)
    return trainer


def mixed_precision(model, data, folder):
    trainer = trainer_for(model, folder, precision="bf16-mixed", gradient_clip_val=1.0)
    trainer.fit(model, data)
    return trainer


def resuming(model, data, folder):
    resumed = copy.deepcopy(model)
    first = trainer_for(model, folder, limit_train_batches=6 if model.fit_phase == "train" else 1.0)
    first.fit(model, data)
    first.save_checkpoint(folder / "first.ckpt")
    trainer = trainer_for(model, folder, max_epochs=3, limit_train_batches=first.limit_train_batches)
    trainer.fit(resumed, data, ckpt_path=folder / "first.ckpt")
    assert trainer.global_step > first.global_step
    return trainer


def a_time_limit_alone(model, data, folder):
    trainer = trainer_for(model, folder, max_epochs=None, max_time={"milliseconds": 300})
    trainer.fit(model, data)
    return trainer


def compiled(model, data, folder):
    trainer = trainer_for(model, folder)
    trainer.fit(model, data)
    plain = trainer.test(model, data, verbose=False)
    assert trainer.test(torch.compile(model, backend="eager"), data, verbose=False) == plain
    return trainer


@pytest.mark.parametrize(
    "use", [stock_callbacks, weight_averaging, tuner, mixed_precision, resuming, a_time_limit_alone, compiled]
)
@pytest.mark.parametrize("kind", KINDS)
def test_it_ends_as_a_whole_detector(kind, use, bids, tmp_path):
    model, data = build(kind, bids)
    trainer = use(model, data, tmp_path)
    trainer.save_checkpoint(tmp_path / "final.ckpt")
    assert_is_whole(tmp_path / "final.ckpt", data)


#: The launcher of ddp_spawn. Its processes come from a server that has done the imports, which saves minutes.
SPAWNING = """
import atexit, gc, json, multiprocessing, sys
atexit.register(gc.freeze)  # for a quicker exit
import pytorch_lightning as pl
import seizure_lightning as sl

class OwnTensors(pl.Callback):  # Lightning does this by itself only for processes that do their own imports
    def setup(self, trainer, model, stage):
        for tensor in [*model.parameters(), *model.buffers()]:
            tensor.data = tensor.data.clone()

if __name__ == "__main__":
    multiprocessing.set_forkserver_preload(["seizure_lightning.models", "torch._dynamo"])
    for name, features, arguments in json.loads(sys.argv[2]):
        settings = {"augment": 0} if features == "scalp" else {}
        data = sl.SeizureDataModule(sys.argv[1], features=features, feature_settings=settings)
        model = getattr(sl.models, name)(data.shape, **arguments)
        strategy = "ddp_spawn" if name == "BandPowerForest" else pl.strategies.DDPStrategy(start_method="forkserver")
        limit = 1.0 if model.fit_phase == "em" else 3
        epochs = 3 if model.fit_phase == "em" else 1
        settings = {"max_epochs": epochs, "limit_train_batches": limit, "callbacks": [OwnTensors()]}
        trainer = pl.Trainer(accelerator="cpu", devices=2, strategy=strategy, **settings)
        trainer.fit(model, data)
        trainer.save_checkpoint(f"{name}.ckpt")
"""


def test_spawned_processes_hand_a_whole_detector_back(bids, tmp_path):
    (tmp_path / "fit.py").write_text(SPAWNING)
    kinds = json.dumps(list(KINDS.values()))
    subprocess.run([sys.executable, "fit.py", bids, kinds], cwd=tmp_path, check=True, timeout=300)
    for kind, (name, *_) in KINDS.items():
        model, data = build(kind, bids)
        trainer_for(model, tmp_path).validate(model, data, verbose=False)  # which tells the data what the model needs
        assert_is_whole(tmp_path / f"{name}.ckpt", data)

    alone, data = build("em", bids)  # EM's sums do not depend on who adds them
    quiet_trainer(tmp_path, max_epochs=3).fit(alone, data)
    together = sl.models.HMSMM.load_from_checkpoint(tmp_path / "HMSMM.ckpt")
    torch.testing.assert_close(together.state_dict(), alone.state_dict(), rtol=1e-4, atol=1e-4)
    assert together.post_processing == alone.post_processing


def test_mined_places_reach_the_workers_and_outlast_a_stop(bids, tmp_path):
    def fitted(workers, ckpt_path=None, more=()):
        model, data = build("one cycle with mining", bids, batch_size=8, mining_rounds=1 if workers >= 0 else 0)
        data.num_workers = max(workers, 0)
        seeding = callbacks.LambdaCallback(on_train_epoch_start=lambda *_: torch.manual_seed(0))
        trainer = trainer_for(model, tmp_path, callbacks=[seeding, *more], enable_checkpointing=bool(more))
        trainer.fit(model, data, ckpt_path=ckpt_path)
        return model.networks[0].head.weight

    every = callbacks.ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1, save_on_train_epoch_end=True)
    alone = fitted(0, more=[every])
    assert not torch.allclose(fitted(-1), alone)
    torch.testing.assert_close(fitted(1), alone)
    torch.testing.assert_close(fitted(0, tmp_path / "epoch=0.ckpt"), alone)


def test_numpy_numbers_are_numbers(bids, tmp_path):
    model, data = build("sequences", bids, lr=np.float64(1e-3), batch_size=np.int64(32), weight_decay=np.float32(0.1))
    trainer = quiet_trainer(tmp_path, max_epochs=1)
    trainer.fit(model, data)
    trainer.save_checkpoint(tmp_path / "my.ckpt")
    assert sl.load_detector(tmp_path / "my.ckpt").model.lr == 1e-3


def test_a_plain_loader_is_refused(bids, tmp_path):
    model, data = build("sequences", bids)
    with pytest.raises(sl.InputError, match="SeizureDataModule"):
        quiet_trainer(tmp_path, max_epochs=1).fit(model, data.train_dataloader())


@pytest.mark.parametrize(
    ("optimizer", "scheduler", "arguments", "last_lr"),
    [
        ("RMSprop", "StepLR", {"step_size": 1, "gamma": 0.5}, 0.025),
        ("adamw", "CosineAnnealingLR", {}, 0.0),
        ("LBFGS", "ReduceLROnPlateau", {}, 0.1),
        ("Adagrad", "OneCycleLR", {"total_steps": 2, "final_div_factor": 1, "div_factor": 10}, 0.01),
    ],
)
def test_any_optimizer_and_scheduler_by_name(optimizer, scheduler, arguments, last_lr, bids, tmp_path):
    model, data = build("sequences", bids, lr=0.1, optimizer=optimizer, scheduler=scheduler, scheduler_args=arguments)
    trainer = quiet_trainer(tmp_path, max_epochs=2)
    trainer.fit(model, data)
    assert type(trainer.optimizers[0]).__name__.lower() == optimizer.lower()
    assert trainer.optimizers[0].param_groups[0]["lr"] == pytest.approx(last_lr)


def test_a_checkpoint_of_the_weights_alone_holds_the_averaged_ones_with_their_threshold(bids, tmp_path):
    data = sl.SeizureDataModule(bids)
    keepers = [
        pl.callbacks.ModelCheckpoint(tmp_path / "alone", save_weights_only=True, monitor="step", mode="max"),
        pl.callbacks.ModelCheckpoint(tmp_path / "whole", monitor="epoch", mode="max"),
    ]
    callbacks = [pl.callbacks.WeightAveraging(), *keepers]
    trainer = quiet_trainer(tmp_path, max_epochs=4, enable_checkpointing=True, callbacks=callbacks)
    trainer.fit(sl.models.MLP(data.shape, lr=0.5), data)
    alone, whole = (torch.load(keeper.best_model_path) for keeper in keepers)
    torch.testing.assert_close(alone["state_dict"], whole["state_dict"])
    assert alone["post"] == whole["post"]
    raw = whole["current_model_state"]
    assert any(not torch.equal(raw[name], averaged) for name, averaged in alone["state_dict"].items())
