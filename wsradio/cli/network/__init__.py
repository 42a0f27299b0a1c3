"""How the network's commands print, and the options that they share."""
