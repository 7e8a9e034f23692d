# @package _global_
title: A change in a simulated Markov chain
description: >-
  A network learns each regime's conditional score from simulated frames, the threshold is calibrated on
  held-out frames, and the detector then watches a stream that it has never seen. The variant main has the default
  network, which starts from a closed-form fit. The variant paper has the paper's 3×128 network, trained from random
  weights by the surrogate loss, and the paper's plain Hyvärinen increment.
kernel: paper
variants:
  paper:  # the paper's method, trained from random weights; variants.paper=null leaves it out
    model: mlp
    objective: surrogate
    statistic: hyvarinen
    metric: plain
    level: false
    order: 1
    adapt: false
    settle: auto
    tests: null
    data: {epoch_pairs: 8192, batch_size: 128, cross_fit_below: 0}
    trainer: {max_epochs: 6}
    sweep: {pre_frames: 40000, post_frames: 2000}  # its exact divergence is slow to score
