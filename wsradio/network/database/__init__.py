"""Where the white space database lets the site transmit."""
