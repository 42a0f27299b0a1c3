"""Every other radio, through the C API of SoapySDR."""
