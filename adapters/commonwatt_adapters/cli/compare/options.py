"""The options of `compare` are defined with the studies."""

from commonwatt_adapters.studies.inputs import CompareOptions

__all__ = ["CompareOptions"]
