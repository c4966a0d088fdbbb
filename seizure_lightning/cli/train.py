"""Train and test a detector. Takes overrides such as model=rllgmn fold=3."""

from collections.abc import Sequence

_ONLY_TO_LOOK = {"--help", "-h", "--hydra-help", "--cfg", "-c", "--info", "-i"}  # flags of Hydra's that run nothing


def run(arguments: Sequence[str]) -> None:
    """Runs the command with Hydra's command line."""
    from seizure_lightning.cli.hydra_command import launch, run_search, train_job

    is_search = any(word.startswith("hparams_search=") and word != "hparams_search=null" for word in arguments)
    if is_search and _ONLY_TO_LOOK.isdisjoint(arguments):
        run_search(arguments)
    else:
        launch("train", train_job, arguments)
