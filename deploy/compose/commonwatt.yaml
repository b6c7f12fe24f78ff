# Put in your own community. `commonwatt init` writes a fuller example for each market.
community: {id: elm, timezone: Europe/Vienna, currency: EUR}
mechanism: {kind: sharing}
tariff: {import_price: 0.30, export_price: 0.05}
members:
  - {id: ash}
  - {id: birch}

# The rest matches compose.yaml.
data_dir: /var/lib/commonwatt
http: {host: 0.0.0.0, port: 8080}  # Inside the container. Compose publishes it on loopback only.
mqtt:
  url: mqtt://commonwatt@mosquitto:1883
  password: {env: MQTT_PASSWORD}
  logins: true
  rules_dir: /var/lib/commonwatt-mosquitto
influx:
  url: http://commonwatt@influxdb:8086
  password: {env: INFLUX_PASSWORD}
