_target_: torch.optim.lr_scheduler.CosineAnnealingLR
T_max: null  # null is the length of the run
eta_min: 0.0
interval: epoch  # or step
