"""What runs at an access point."""
