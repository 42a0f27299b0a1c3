"""Jobs for the worker process, which must be able to import them."""

import os
import time


def print_and_report():
    for stream in 1, 2:
        os.write(stream, b"Running HiGHS\n")
    yield os.getpid()


def report_and_hang():
    yield os.getpid()
    time.sleep(600)


def fail():
    yield 1
    raise ValueError("no")


def crash():
    yield 1
    os._exit(9)
