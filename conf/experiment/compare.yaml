# @package _global_
title: Delay against run length
description: >-
  Each method is fitted on the same training data. Its threshold is then tuned to each run length on pre-change data
  that it has not seen, and its delay is the mean over runs that start from zero at the change.
procedure: compare
kernel: paper  # or a list; null takes regimes and scenarios on recordings
arl: 1000  # that scusum chooses its statistic and its M for
progress: false
variants:  # further methods, each scusum with other settings
  linear: {model: linear}
  paper:  # the paper's network, objective and increment
    model: mlp
    objective: surrogate
    statistic: hyvarinen
    metric: plain
    level: false
    order: 1
options:
  methods: [scusum, linear, truth]  # truth is the optimal CUSUM, which knows the kernels
  seeds: 3  # a list, or how many to count from seed
  run_lengths: [100, 300, 1000, 3000, 10000]
  quiet_frames: 200000  # simulated, to tune the thresholds on
  runs: 200  # after the change
  longest: 500  # frames, at which a run is cut
