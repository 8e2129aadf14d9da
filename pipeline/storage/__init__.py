"""The output folder: chunks, evaluations and the result dataset."""
