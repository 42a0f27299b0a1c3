"""One module for each command. Heavy libraries are imported inside the functions that need them."""
