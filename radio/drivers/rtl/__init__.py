"""RTL-SDR dongles, on USB or behind rtl_tcp."""
