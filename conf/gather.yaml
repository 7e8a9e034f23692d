defaults:
  - _self_
  - output

input: null  # the folder of a multirun of sweep, fit or train
