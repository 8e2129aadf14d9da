"""Reliability methods, one module each. `protocol` says what a method is given and returns."""
