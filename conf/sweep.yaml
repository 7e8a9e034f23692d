defaults:
  - _self_
  - bounds
  - output
  - scoring
  - reading
  - logger: csv

pre: null  # the checkpoint of the regime before the change
post: null  # and of the regime after it
b: null  # a threshold, or a list
M: null  # a truncation level, or a list; null is the untruncated rule
pre_input: null  # recordings for the time to false alarm
post_input: null  # recordings for the delay
kernel: null  # a kernel to simulate both from instead
pre_frames: 1000000
post_frames: 10000
seed: 0
cache: null  # a folder that keeps increments between runs; the jobs of a multirun share one anyway
device: cpu  # a torch device
