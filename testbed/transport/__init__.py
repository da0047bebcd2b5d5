"""What lies between transmitter and receiver: a simulated body, a bench, or a bench's captures."""
