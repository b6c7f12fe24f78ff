apiVersion: 1
providers:
  - name: Commonwatt
    folder: Commonwatt
    type: file
    options:
      path: /var/lib/grafana/dashboards
