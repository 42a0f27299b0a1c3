"""What our radios send."""
