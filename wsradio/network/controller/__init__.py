"""What shares the spectrum out."""
