# The exact result for a study of basic events alone. Such a study gets it by default.
name: exact
