"""Fill the feature cache. Takes the overrides of train, and shard=I shards=N."""

from collections.abc import Sequence


def run(arguments: Sequence[str]) -> None:
    """Runs the command with Hydra's command line."""
    from seizure_lightning.cli.hydra_command import launch, prepare_job

    launch("prepare", prepare_job, arguments)
