# Usage: scusum inspect input=PATHS
# Gives how a file is read: each column's role, the time, the first rows.
defaults:
  - _self_
  - reading

input: null  # a file, a folder, a glob, a list of those, or - for standard input
rows: 5  # how many of the first frames to show
categories: null  # text or coded columns to read as categories, as in scusum fit
