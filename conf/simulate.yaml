# Usage: scusum simulate kernel=NAME regime=REGIME frames=N
# Gives a trajectory from a benchmark kernel.
defaults:
  - _self_
  - output

kernel: paper  # or another of docs/kernels.md, or a registered one
regime: pre  # or post, or change
frames: 10000
change: null  # with regime=change, the first frame after it; null is halfway
seed: 0
