import runpy

import pytest


@pytest.fixture(scope="session")
def referee(shared):
    """judge(problem, grants) -> (faults, scores), written without the product's code."""
    judge = runpy.run_path(str(shared / "allocation" / "referee.py"))["judge"]
    return lambda problem, grants: judge(problem.to_json(), [grant.to_json() for grant in grants])
