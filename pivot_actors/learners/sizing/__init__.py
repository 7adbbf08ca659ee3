"""What a training will hold in memory and send, worked out before it starts."""
