"""What access points and clients say to each other over the air."""
