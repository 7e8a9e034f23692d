# @package _global_
# The paper's synthetic experiment: Table I, the trace, and run length and delay against b.
# The paper does not give the size of its training set. Here it is `frames`, a fifth of which is validation data.
defaults:
  - /experiment/parts/paper
  - override /model: mlp
  - _self_

title: The paper's Gaussian kernel
description: >-
  A 3×128 SiLU network on raw pairs, trained by the exact surrogate loss, with the plain Hyvärinen score and
  the paper's own b and M.
kernel: paper
frames: 50000
trace_frames: 200
change: 120
b: 1.5e5
M: null
optimizer:
  lr: 1e-4
trainer:
  max_epochs: 100
sweep:
  b: [100, 250, 500, 750, 1000, 1250, 1500, 2000, 2500, 3000, 4000, 5000]
  M: [600, null]
  pre_frames: 1000000
  post_frames: 10000
