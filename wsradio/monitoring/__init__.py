"""What `monitor` and `sense --log` keep and serve: the occupancy log, the store and the metrics."""
