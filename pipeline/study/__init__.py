"""Study files: reading, validation and translation to a problem."""
