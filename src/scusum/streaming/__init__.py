"""The parts of `scusum detect`: `inputs` go through a `watching.Watcher`, which writes `records` and a `state`."""
