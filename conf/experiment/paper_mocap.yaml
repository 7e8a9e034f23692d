# @package _global_
# The paper's 186-512-512-512-512-93 network on positions.
#
# Its exact surrogate takes hours on a CPU, so this preset departs from the paper: it trains by sliced score
# matching, an unbiased estimate of that loss, for fewer and shorter epochs at a higher rate. The size of the
# scores depends on how long training went on, so b and M are calibrated. The paper's own settings are
#   objective=surrogate optimizer.lr=5e-5 trainer.max_epochs=300 data.epoch_pairs=200000 b=3.5e7 M=1e6
defaults:
  - /experiment/parts/paper
  - /experiment/parts/cmu
  - override /model: mlp
  - override /objective: sliced
  - _self_

title: The paper's network on CMU motion capture
description: >-
  A 4×512 SiLU network on raw root-relative positions, with the plain Hyvärinen score. Unless overridden, it
  is trained by sliced score matching and for fewer steps than in the paper, and b and M are calibrated. The data
  is from mocap.cs.cmu.edu, created with funding from NSF EIA-0196217; the BVH files are Bruce Hahne's conversion.
motion: positions
model:
  width: 512
  depth: 4
data:
  # The same steps for every regime: the loss never stops falling, so more steps would win on every stream.
  epoch_pairs: 4096
optimizer:
  lr: 2e-4
trainer:
  max_epochs: 80
  check_val_every_n_epoch: 20
