"""Reading and writing scan files."""
