"""The autoencoder of Emami et al. (2019), with the numbers of that paper's equations."""

from torch import Tensor, nn


class Autoencoder(nn.Module):
    """Rebuilds a second of EEG through one narrow sigmoid layer.

    The paper's values lie between 0 and 1. Here each layer sees its input less ½, which only shifts its bias.

    Args:
        inputs: The samples of all channels in one second.
        hidden: The units of the narrow layer.
    """

    def __init__(self, inputs: int, hidden: int) -> None:
        super().__init__()
        self.encoder = nn.Linear(inputs, hidden)
        self.decoder = nn.Linear(hidden, inputs)

    def forward(self, x: Tensor) -> Tensor:
        """Returns how far the rebuilt x (seconds, inputs), which lies between -½ and ½, is from x."""
        code = self.encoder(x).sigmoid() - 0.5  # (1)
        rebuilt = self.decoder(code).float().sigmoid() - 0.5  # (2)
        return rebuilt - x  # the error of (3), before it is averaged
