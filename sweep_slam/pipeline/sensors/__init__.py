"""One converter from messages to measurements for each kind of sensor."""
