"""System structures, and what follows from their components' probabilities."""
