"""Sources and outputs share the MQTT client, the embedded broker and its access rules."""
