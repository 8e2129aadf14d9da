"""Hydra config groups: study, method and cluster."""
