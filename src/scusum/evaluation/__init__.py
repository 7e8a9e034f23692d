"""How well a detector does: alarms against labels, sweeps and experiments."""
