# @package _global_
title: Three objectives on three networks
description: >-
  The paper's 3×128 MLP, the default network and the energy network are each trained by the surrogate loss, by
  denoising and by sliced score matching. The score error is against the true score. The delay is that of the
  untruncated rule on the Hyvärinen score difference alone, with each threshold tuned to the same run length on
  fresh frames.
procedure: objectives
frames: 10000
arl: 1000
order: 1
data:
  cross_fit_below: 0  # the thresholds come from fresh frames
options:
  kernels: [paper, lorenz, rings]
  objectives: [surrogate, denoising, sliced]
  networks:  # name: its groups and order; options.networks.NAME=null leaves one out
    mlp:
      model: mlp
      data: {batch_size: 256}
      trainer: {max_epochs: 25}
    default:
      model: default
      trainer: {max_epochs: 10}
    energy:
      model: energy
      trainer: {max_epochs: 30}
  seeds: 3  # how many, counting from seed
  quiet_frames: 20000  # to tune each threshold on
  runs: 100  # through the change
