"""Fill the feature cache. Takes the overrides of train, and shard=I shards=N."""

from collections.abc import Sequence
from typing import Any

from seizure_lightning.errors import InputError


def _prepare(job: Any) -> None:
    from seizure_lightning.training.build import quiet_lightning
    from seizure_lightning.training.experiment import Experiment

    with quiet_lightning():
        experiment = Experiment({**job.values, "fold": "none", "subject": None})
    shard = experiment.config.shard
    shards = experiment.config.shards
    if not 0 <= shard < shards:
        raise InputError(f"shard={shard} does not suit shards={shards}. Shards count from 0.")
    experiment.features.compute(experiment.cohort.entries[shard::shards])
    print(f"Shard {shard} of {shards} is in {experiment.features.cache.folder}")


def run(arguments: Sequence[str]) -> None:
    """Runs the command with Hydra's command line."""
    from seizure_lightning.cli.hydra_command import launch

    launch("prepare", _prepare, arguments)
