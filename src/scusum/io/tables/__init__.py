"""Tables, whose columns may hold time, labels, row numbers or text as well as channels.

Text goes bytes → lines (`decoding`) → cells (`delimited`, `records`); data frames are cells already
(`frames`). From there every table takes the same way: `roles` says what each column is, and `assembly`
turns each block of cells into a chunk of a trajectory.
"""
