# Usage: scusum gather input=FOLDER
# Gives a multirun's results, averaged over seeds and ranked.
defaults:
  - _self_
  - output

input: null  # the folder of a multirun of sweep, fit, train, run or evaluate; or a list or glob of its jobs' folders
