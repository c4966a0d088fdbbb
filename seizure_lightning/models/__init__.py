"""The detectors, each a `LightningModule`, and the base classes for detectors of your own."""

from seizure_lightning.models.autoencoder import Autoencoder
from seizure_lightning.models.bandpower import BandPowerForest
from seizure_lightning.models.base import Detector
from seizure_lightning.models.braindecode import BraindecodeClassifier
from seizure_lightning.models.em import EMDetector
from seizure_lightning.models.gradients import GradientDetector, PretextTask
from seizure_lightning.models.hmsmm import GHMM, HMSMM, SMM
from seizure_lightning.models.lstm import LSTM
from seizure_lightning.models.mlp import LLR, MLP, RMSMLP
from seizure_lightning.models.mpsforest import MPSForest
from seizure_lightning.models.multiband import MultibandDetector
from seizure_lightning.models.one_call import OneCallDetector
from seizure_lightning.models.rllgmn import LLGMN, RLLGMN
from seizure_lightning.models.scalp import ScalpDetector
from seizure_lightning.models.segmentation import SegmentationDetector
from seizure_lightning.models.sequence import SequenceClassifier, WindowClassifier
from seizure_lightning.models.smmnet import SMMNet
from seizure_lightning.models.svm import SVM
from seizure_lightning.models.unet import MaskedUNet, UNet
