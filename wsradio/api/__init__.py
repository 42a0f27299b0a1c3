"""One module for each task: what the commands do, without the printing."""
