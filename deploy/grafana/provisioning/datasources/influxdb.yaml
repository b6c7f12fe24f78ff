apiVersion: 1
datasources:
  - name: Commonwatt
    uid: commonwatt
    type: influxdb
    access: proxy
    url: $INFLUX_URL
    user: $INFLUX_USER
    jsonData:
      version: InfluxQL
      dbName: $INFLUX_DATABASE
      httpMode: GET
      timeInterval: 15m
    secureJsonData:
      password: $INFLUX_PASSWORD
