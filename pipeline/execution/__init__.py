"""Clusters, task graphs and progress."""
