"""I/Q files, written as they stream and read back as radios."""
