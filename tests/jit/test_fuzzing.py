"""Random programs give the same results compiled as interpreted. `FUZZED_PROGRAMS` sets how many are tried."""

import copy
import os

import numpy as np
import pytest

from sklearn_gctf.jit import machine
from sklearn_gctf.jit.language import define, interpreted
from sklearn_gctf.jit.translation import translate
from tests.jit.programs import NEAR_MISSES, Writer, arguments

N_PROGRAMS = int(os.environ.get("FUZZED_PROGRAMS", 40))
ROUGH = 3


def assert_agrees(source, dtype, random, checks_bounds):
    names = define(source)
    code = machine.machine_code(translate(source, names, "fuzzed", checks_bounds))
    kernel = machine.load_kernel(code, "fuzzed", names["SIGNATURE"])
    for _ in range(3):
        ours = arguments(dtype, random)
        theirs = copy.deepcopy(ours)
        kernel(*ours)
        interpreted(source)(*theirs)
        for place, (got, wanted) in enumerate(zip(ours, theirs, strict=True)):
            np.testing.assert_allclose(got, wanted, rtol=1e-5 if place == ROUGH else 0, err_msg=source)


@pytest.mark.parametrize("seed", range(N_PROGRAMS))
def test_a_random_program_is_compiled_exactly(seed):
    random, dtype = np.random.default_rng(seed), ["float32", "float64"][seed % 2]
    assert_agrees(Writer(random).program(dtype), dtype, random, checks_bounds=seed % 3 == 0)


@pytest.mark.parametrize("seed", range(max(len(NEAR_MISSES), N_PROGRAMS // 4)))
def test_a_program_at_the_edge_of_the_language_is_refused_or_compiled_exactly(seed):
    random = np.random.default_rng(seed)
    source = Writer(random).program("float64", NEAR_MISSES[seed % len(NEAR_MISSES)])
    interpreted(source)(*arguments("float64", random))  # Python has an answer
    try:
        assert_agrees(source, "float64", random, checks_bounds=False)
    except NotImplementedError as refusal:
        assert "kernel" in str(refusal)
