"""The radios of an agent or a client: a sensor that listens, and equipment that takes grants."""
