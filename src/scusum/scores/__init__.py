"""Score networks, their objectives, and the checkpoint format."""
