"""A simulator of the air and of the radios that listen to it."""
