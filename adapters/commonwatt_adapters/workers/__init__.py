"""Long work runs in this process, in local processes or on a Dask cluster."""

from commonwatt_adapters.workers.choice import workers

__all__ = ["workers"]
