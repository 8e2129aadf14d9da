"""How methods find failure regions: by levels that lead to them, and by searches for those that G gives no sign of.

`sampling_density` then puts samples in them.
"""
