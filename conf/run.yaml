# Usage: scusum run [experiment=NAME]
# Gives a whole experiment, with a report.
defaults:
  - bounds
  - output
  - fitting
  - training
  - reading
  - _self_
  - model: default
  - objective: surrogate
  - data: default
  - optimizer: default
  - trainer: default
  - logger: csv
  - experiment: synthetic

order: auto  # as in fit

# An experiment fills these in. "scusum run experiment=NAME --cfg job" shows how.
title: scusum
description: null
procedure: scenarios  # or compare, objectives, plants, or a module of your own with run(context)
options: {}  # settings of any other procedure than scenarios
kernel: null  # simulate both regimes from this kernel
frames: 50000  # to train each regime of a kernel on
trace_frames: 400  # of the simulated test stream
change: null  # its first frame after the change; null is halfway
data_dir: ${oc.env:SCUSUM_DATA,null}  # the folder that the paths in regimes and scenarios start from
data_help: null  # what to say when the recordings are missing
drop_still: false  # leave out channels of recordings that never move or that copy another, and frozen stretches
regimes: {}  # name: {train: PATHS, test: PATHS}
scenarios: {}  # name: {pre: REGIME, post: REGIMES, ...}; scenarios.NAME=null leaves one out
variants: {}  # name: other settings to train or fit with, reported side by side
after_alarm: track  # or restart, or stop
sweep:
  b: null  # thresholds; null takes from 0.1 to 1.5 times the detector's, and for another M the same run lengths
  M: auto  # truncation levels; auto takes the detector's, and none
  pre_frames: 200000  # to simulate for the time to false alarm
  post_frames: 10000  # and for the delay
