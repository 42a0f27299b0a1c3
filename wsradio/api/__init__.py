"""One module for each task: what its command does, without the printing. Import these from `wsradio`."""
