defaults:
  - output
  - reading
  - logger: csv
  - _self_

detector: null  # a detector.pt
input: null  # a file, a folder, a glob, a list of those, or - for standard input
after_alarm: track  # or restart, or stop
b: null  # a threshold, in place of the detector's own
M: auto  # a truncation level in place of the detector's own, or null for the untruncated rule
state: null  # a file that lets the next run carry on where this one stops
save_every: 1.0  # seconds between saves of the state
pre: null  # with label: the label of the regime before the change
motion: null  # motion files are read as they were for the detector
seed: 0  # only recorded, so that one list of settings serves every command: detection draws nothing
device: cpu  # a torch device
plot: true
trace: true  # write trace.csv, which has a row for each frame
