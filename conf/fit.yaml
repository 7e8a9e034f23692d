# Usage: scusum fit pre=SOURCE [post=SOURCE] [arl=N]
# Gives a calibrated detector.
defaults:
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

pre: null  # recordings or a checkpoint of the regime before the change; with input, its label
post: null  # the same after the change, {name:SOURCE,...} for several, or null to watch for any change
input: null  # recordings with a label column, in place of pre and post
order: auto  # choose the earlier frames to condition on, on held-out data; or a number
calibration: null  # pre-change recordings to calibrate on, in place of the validation data
