"""The networks, as plain `nn.Module`s that follow their papers. None of them knows of Lightning."""
