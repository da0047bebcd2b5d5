"""What turns a device's raw record into a good one: the right input range, and the burst found whole in it."""
