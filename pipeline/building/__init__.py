"""Translate a validated study into the `Problem` that methods work on, and check what it means."""
