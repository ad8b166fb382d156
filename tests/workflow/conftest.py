import pytest
from slurm_site import queue_empties, slurm


@pytest.fixture
def no_job_is_left_behind():
    yield
    try:
        queue_empties()
    finally:
        slurm("scancel", "--me")
