"""A study on people: each person's measured channel beside the model of their body."""
