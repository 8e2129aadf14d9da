"""The keys of a study, and the types of their values."""
