"""Links: the service reads a plant, solves and writes back, over OPC UA, Modbus or MQTT."""
