"""What outlasts the controller's process."""
