"""From a command line to a stage: quoting, Hydra, and the output folder."""
