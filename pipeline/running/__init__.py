"""Run a job by whichever kind of method it has, and assemble its dataset."""
