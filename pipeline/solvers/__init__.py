"""Python functions and external programs as models."""
