"""Send a model's points to the cluster, one run for each, and store every run as it comes back."""
