# @package _global_
# A sweep of small models runs side by side on this machine's cores. The jobs of any other run one after another.
defaults:
  - override /hydra/launcher: cores
