"""This package serves the pages, the API and the metrics over HTTP."""
