"""What `monitor` and `watch` keep and serve: the occupancy log, the store and the metrics."""
