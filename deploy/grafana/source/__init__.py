"""The source of the dashboards and the alert rules. `python -m deploy.grafana.source` writes them."""
