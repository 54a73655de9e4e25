import multiprocessing
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
import scenes

import eahr_ops as eo

BLURRED = scenes.blurred(scenes.colour(140, 75))


def test_threads_give_the_same_result():
    with ThreadPoolExecutor(4) as pool:
        results = list(
            pool.map(lambda workers: eo.deblur(BLURRED, scenes.PSF, workers=workers).image, [1, 2, 3, 7])
        )
    np.testing.assert_array_equal(results[1:], [results[0]] * 3)


@pytest.mark.slow
@pytest.mark.parametrize("method", sorted({"fork", "spawn"} & set(multiprocessing.get_all_start_methods())))
def test_worker_processes_give_the_same_result(method):
    here = eo.deblur(BLURRED, scenes.PSF).image
    with ProcessPoolExecutor(1, multiprocessing.get_context(method)) as pool:
        np.testing.assert_array_equal(pool.submit(eo.deblur, BLURRED, scenes.PSF).result(120).image, here)


@pytest.mark.parametrize(
    "arguments",
    [["-c", "import eahr_ops"], ["-m", "eahr_ops", "--help"], ["-m", "eahr_ops", "deblur", "--help"]],
)
def test_starting_is_light(arguments):
    log = subprocess.run(
        [sys.executable, "-X", "importtime", *arguments], capture_output=True, text=True, check=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in log.stderr.splitlines()}
    assert "eahr_ops" in loaded
    assert not loaded & {"pylops", "numba", "scipy", "numpy", "bm3d"}
