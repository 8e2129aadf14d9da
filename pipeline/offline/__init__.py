"""Work from the store alone: no model is run, and no code that a result names."""
