"""What runs in the process that owns a radio, whatever its make."""
