"""Formulas: parsed, joined in a graph, and evaluated by NumPy."""
