# Usage: scusum serve detector=FILE | warmup=N | demo=true
# Gives a service: rows by HTTP or MQTT, a page, metrics and a webhook.
defaults:
  - model: default
  - objective: surrogate
  - data: default
  - optimizer: default
  - trainer: default
  - _self_

detector: null  # a detector.pt, for all streams
warmup: null  # in place of a detector: make one for each stream from its first rows, so many of them
demo: false  # in place of both: simulated pumps, one of which develops a leak
db: null  # the SQLite file; null is scusum.db, or for the demo a temporary one
carry_over: false  # take a database of another detector over to this one, a refit
host: 127.0.0.1  # any but a loopback address needs a token in SCUSUM_TOKEN
port: 8080  # 0 takes a free one
mqtt: null  # subscribe, as in mqtt://HOST:1883/plant/+; what + matches is the stream
webhook: null  # post each alarm to this URL, at least once and in order
notices: true  # also give alarms of the kinds silent, resumed and drift
silence: 50  # frames, or a duration such as 5min, without a value after which a channel or a stream is silent
direction: null  # as in {latency:up}: a move of this channel the other way raises no alarm
min_change: null  # as in {temp:2}: nor does a smaller move, in the channel's unit
baseline_frames: 200  # from which a machine that was not in training learns its baseline
time: null  # the column of the time stamps, or false for none; null takes time, timestamp or the like
time_format: null  # a strptime pattern, for stamps that are neither ISO 8601 nor numbers
gap: 5.0  # a step in time this many times the usual one breaks the pair
ignore: null  # leave these columns out
max_streams: 10000  # a row of one more is refused
history: 100000  # the alarms that are kept, and the verdicts
imports: []  # modules to import first, from the working folder too, for what they register
# With warmup only, settings of scusum fit; null takes its default. So are the groups.
columns: null  # keep only these channels
seed: 0  # of the training
arl: null  # mean number of frames between false alarms, or a duration such as 30d
context: null  # columns that are conditioned on, and never watched
categories: null  # text or coded columns to watch as categories
adapt: null  # whether the monitor keeps learning what is normal
settle: null  # how long a change lasts before it is the new normal
order: null  # how many earlier frames are conditioned on
skip_jumps: null  # whether a lone step far larger than any in the warm-up is left unscored
tests: null  # the tests to run, by name
