"""What runs inside the Python interpreters that a model's command starts."""
