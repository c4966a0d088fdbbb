"""The fingerprint that release 0.1.0 gave a run, so that its finished jobs and folds are not computed again."""

from collections.abc import Mapping
from typing import Any

from seizure_lightning.io.files import digest
from seizure_lightning.results.settings import without_added_defaults

#: The SHA-256 of each of that release's files in `models/`, which was part of the fingerprint.
MODEL_FILES = {
    "autoencoder": "dd49120c52d4c425a778506ef76c7804b16f058c85464656d9825e073963f691",
    "bandpower": "df2093b57ae6c3c33936e7936aedb33c673ce72a7df025c0f4df439d0bef5068",
    "hmsmm": "7e305721d7b7535d26fd4016ac5bbc653b73720618ef34f02b4b74d4c5a0dde4",
    "lstm": "95b820fcb2de889f47a6d5e03ce8402cab7b288f266956b9831547826c2cebe6",
    "mlp": "e59d52805f0b8bd1a650ab1048a4e8f2ae5de83fded4f571895f54d7576c1267",
    "mpsforest": "1b4935b193dac16576daa2cfc60b2db124be2f7e9dd6c18c39973d07f9240cb5",
    "multiband": "e37b2eadc3f349248fd2b7e25d0456cf6a8ff71f048e817660df40734f1f2257",
    "rllgmn": "fd4866d2d02216aa07fdb7f2893d54cca20461b36497a9917700f613eec2a54d",
    "svm": "022baa9517eda82a8ad22d46407cd5cc11d9b85cc58baadbfaa6c5b40040bb14",
}
_LOGGERS = {
    "pytorch_lightning.loggers.CSVLogger": "seizure_lightning.workflows.tracking.CsvTracker",
    "seizure_lightning.training.wandb_logger.PrivateWandbLogger": (
        "seizure_lightning.workflows.wandb_tracking.WandbTracker"
    ),
}


def fingerprint(config: Mapping[str, Any], marks: Any, folds: Any, model_file: str) -> str:
    """Returns the fingerprint, given today's config and the SHA-256 of the model's file as that release had it."""
    released = without_added_defaults(config)
    logger = released.get("logger") or {}
    if logger.get("_target_") in _LOGGERS:
        logger["_target_"] = _LOGGERS[logger["_target_"]]
    return digest(["0.1.0", released, marks, folds, model_file])
