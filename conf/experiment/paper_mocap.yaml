# @package _global_
# The paper's 186-512-512-512-512-93 network on positions.
#
# Its exact surrogate takes hours on a CPU, so this preset departs from the paper: it trains by denoising,
# for fewer epochs at a higher rate, and validates less often. The paper's b and M suit only
# the far larger scores that its training gives, so here they are calibrated. The paper's own settings are
#   objective=surrogate optimizer.lr=5e-5 trainer.max_epochs=300 b=3.5e7 M=1e6
defaults:
  - /experiment/parts/paper
  - /experiment/parts/cmu
  - override /model: mlp
  - override /objective: coarse_denoising
  - _self_

title: The paper's network on CMU motion capture
description: >-
  A 4×512 SiLU network on raw root-relative positions, with the plain Hyvärinen score. Unless overridden, it
  is trained by denoising and for fewer epochs than in the paper, and b and M are calibrated. The data is from
  mocap.cs.cmu.edu, created with funding from NSF EIA-0196217; the BVH files are Bruce Hahne's conversion.
motion: positions
model:
  width: 512
  depth: 4
optimizer:
  lr: 3e-4
trainer:
  max_epochs: 100
  check_val_every_n_epoch: 25
