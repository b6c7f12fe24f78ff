"""Where long work runs: in this process, in local processes or on a Dask cluster."""

from commonwatt_adapters.workers.choice import Where, check_where, workers

__all__ = ["Where", "check_where", "workers"]
