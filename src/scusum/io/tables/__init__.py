"""Tables, whose columns may hold time, labels, row numbers or text as well as channels.

A table is read in four stages, each a package:

    text      bytes → lines → blocks of cells. A data frame is cells already (`frames`).
    header    which of the first rows are titles, names and units, and which of the last a footer
    columns   each column's role, and its cells as numbers, dates or labels
    long      a row for each value → a row for each frame

`table` runs the last two. The other modules here are what the stages share.
"""
