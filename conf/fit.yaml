defaults:
  - _self_
  - output
  - fitting
  - training
  - reading
  - model: default
  - objective: surrogate
  - data: default
  - optimizer: default
  - trainer: default
  - logger: csv

pre: null  # recordings or a checkpoint of the regime before the change; with input, its label
post: null  # the same after the change, {name:SOURCE,...} for several, or null to watch for any change
input: null  # recordings with a label column, in place of pre and post
calibration: null  # pre-change recordings to calibrate on, in place of the validation data
