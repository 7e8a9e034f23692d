"""What `scusum run` can do. An experiment names one of the modules here, or one of its own, as its `procedure`.

Each has a function `run(context)`, and may have a tuple `UNUSED` of the settings that would have no effect on it.
Those here choose the data, the methods and the seeds, hand them to `run_trials`, and write what comes back.
"""
