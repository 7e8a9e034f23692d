# @package _global_
defaults:
  - override /model: unet
  - override /objective: denoising
  - _self_

title: A drifting field changes direction
description: >-
  A 32×32 field drifts to the right, and after the change downwards. A U-Net learns each regime's score by
  denoising, and its divergence is a seeded stochastic estimate.
kernel: field
frames: 5000
trace_frames: 200
arl: 1000
order: 1
model:
  padding: circular
data:
  batch_size: 32
  cross_fit_below: 0
trainer:
  max_epochs: 3
sweep:
  pre_frames: 5000
  post_frames: 1000
