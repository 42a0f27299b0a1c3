"""Getting one trace from a live radio, a recording or an analyser's file."""
