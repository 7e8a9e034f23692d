"""What `scusum run` can do. An experiment's YAML file names one of the modules here as its `procedure`.

Each has a function `run(context)`, and a tuple `UNUSED` of the settings that would have no effect on it.
"""
