"""Benchmarks of the allocator: python -m bench.allocation.quality, .scale and .section7."""
