columns: null  # keep only these channels, in this order
ignore: null  # leave these columns out
label: null  # the column that names each frame's regime
group: null  # the column that names each frame's stream
motion: angles  # or positions
transpose: false  # the file has a row for each channel
time: null  # the time column, [date,clock], [year,month,day,…], or false for none
time_format: null  # a strptime pattern, for stamps that are not recognised
gap: 5.0  # a step in time this many times the usual one breaks the pair
dayfirst: null  # whether 01/02/2024 is the first of February
header: null  # true, false, the header's line counted from 1, or a list of its lines
delimiter: null  # one character, or comma, semicolon, tab, pipe, space
decimal: null  # point or comma
encoding: null  # such as cp1252
na_values: null  # further spellings of "missing", such as -999
empty_rows: null  # a row of only separators: missing (a frame) or skip
sheet: null  # the sheet of a workbook
key: null  # the array of an .npz or .mat file, or the member of a .zip file
pivot: null  # in a long table, the column that names each row's channel; false if it is not long
bad_rows: null  # a row that cannot be read: missing (on a pipe) or error (in a file)
arrays: null  # what the arrays of an .npz or .mat file are: channels or recordings
