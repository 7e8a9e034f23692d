# Usage: scusum evaluate detector=FILE input=PATHS label=NAME
# Gives alarms scored against labels, or a checkpoint's loss.
defaults:
  - output
  - reading
  - logger: csv
  - _self_

detector: null  # a detector.pt, whose alarms are scored against labels
checkpoint: null  # or a best.ckpt, for its loss on the input
input: null  # a file, a folder, a glob, or a list of those
label: null  # the column that is 0 on normal frames and above 0 in events; null takes the one named label
pre: null  # the label of normal operation, where that is not 0 or the one the detector was fitted with
b: null  # a threshold, in place of the detector's own
M: auto  # a truncation level in place of the detector's own, or null for the untruncated rule
seed: null  # for ${seed} in a path, so that gather can average over it; evaluation draws nothing
