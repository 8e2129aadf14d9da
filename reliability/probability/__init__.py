"""Probabilities that several methods need, none of which calls a model."""
