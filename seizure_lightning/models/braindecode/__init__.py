"""braindecode's window classifiers as detectors. Building one needs the extra `braindecode`."""

from seizure_lightning.models.braindecode.detector import BraindecodeClassifier
