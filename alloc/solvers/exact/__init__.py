"""The mixed-integer model and its linear relaxation, both solved by HiGHS in a process of its own."""
