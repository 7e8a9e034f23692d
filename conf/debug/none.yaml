# The other options hold arguments of lightning.Trainer, which go before those of the group trainer.
{}
