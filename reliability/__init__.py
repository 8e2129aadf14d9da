"""The mathematics. A limit state G > 0 is failure, everywhere."""
