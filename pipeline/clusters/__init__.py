"""Start or reach a Dask cluster, keep a batch queue supplied with jobs, and feed it tasks."""
