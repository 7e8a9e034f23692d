# Usage: scusum detect detector=FILE input=PATHS
# Gives alarms, as JSON lines; input=- follows standard input.
defaults:
  - output
  - reading
  - model: default
  - objective: surrogate
  - data: default
  - optimizer: default
  - trainer: default
  - logger: csv
  - _self_

detector: null  # a detector.pt
warmup: null  # in place of a detector: make one from this many first frames, and watch the rest
input: null  # a file, a folder, a glob, a list of those, or - for standard input
after_alarm: track  # or restart, or stop
notices: false  # also give alarms of the kinds silent, resumed and drift
silence: 50  # frames, or a duration such as 5min, without a value after which a channel or a stream is silent
direction: null  # such as {latency:up}: a move of that channel the other way raises no alarm
min_change: null  # such as {temp:2}: nor does a smaller move, in the channel's unit
baseline_frames: 200  # from which a machine that was not in training learns its baseline
b: null  # a threshold, in place of the detector's own
M: auto  # a truncation level in place of the detector's own, or null for the untruncated rule
state: null  # a file that lets the next run carry on where this one stops
save_every: 1.0  # seconds between saves of the state
carry_over: false  # take the state of another detector over to this one, a refit
messages: null  # show each alarm's message on standard error; null does so on a terminal
pre: null  # with label: the label of the regime before the change
motion: null  # motion files are read as they were for the detector
seed: 0  # of the warm-up's training; detection draws nothing
device: cpu  # a torch device
plot: true  # draw the streams, in trace.png and report.html
trace: true  # write trace.csv, which has a row for each frame
# With warmup only, settings of scusum fit; null takes its default. So are the groups, but logger.
arl: null  # mean number of frames between false alarms, or a duration such as 30d
context: null  # columns that are conditioned on, and never watched
categories: null  # text or coded columns to watch as categories
adapt: null  # whether the monitor keeps learning what is normal
settle: null  # how long a change lasts before it is the new normal
order: null  # how many earlier frames are conditioned on
skip_jumps: null  # whether a lone step far larger than any in the warm-up is left unscored
tests: null  # the tests to run, by name
