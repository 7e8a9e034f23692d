# One epoch, and a table of where its time went.
max_epochs: 1
profiler: simple
