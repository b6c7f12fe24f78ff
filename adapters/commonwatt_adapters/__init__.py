"""The part of Commonwatt that connects: commands, MQTT, the ledger, InfluxDB, files and HTTP."""
