"""Find the best design for each row of a study, and verify it."""
