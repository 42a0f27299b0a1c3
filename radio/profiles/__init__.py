"""What has been measured about each device, and where it is kept."""
