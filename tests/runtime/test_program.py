import gc
import io
import os
import subprocess
import sys
import threading
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from adjoint_ccd.runtime import compiling, program
from adjoint_ccd.runtime.compiling import ONCE
from adjoint_ccd.runtime.packing import Packing
from adjoint_ccd.runtime.program import Program, planned

SCRIPT = """
import sys, jax, jax.numpy as jnp
import adjoint_ccd as ccd

compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append("backend_compile" in event)
)
problem = ccd.Problem(
    lambda x, u, d: jnp.array([x[1], u[0] - d[0] * jnp.sin(x[0]) - float(sys.argv[1]) * x[1]]),
    [0.6, 0], [ccd.Free(1)], 1, 0.1, [0, 0], 0.01, 50,
)
cost, gradient = problem.cost_and_gradient([9.8])
print(sum(compiled), cost.hex(), gradient[0].hex())
"""


def test_a_script_run_again_compiles_nothing_and_gives_the_same_bits(folder, tmp_path):
    def run(damping, **settings):
        command = [sys.executable, "-W", "error", "-c", SCRIPT, damping]
        done = subprocess.run(command, capture_output=True, text=True, env=os.environ | settings)
        assert (done.returncode, done.stderr) == (0, "")
        count, *result = done.stdout.split()
        return int(count), result

    count, first = run("0.5")
    assert count >= 5 and run("0.5") == (0, first)
    count, edited = run("0.5000001")
    assert count and edited[0] != first[0]

    stored, own = set(folder.iterdir()), {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax")}
    assert run("0.5", **own, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")[1] == first
    assert set(folder.iterdir()) == stored and any((tmp_path / "jax").iterdir())


@given(st.lists(arrays(st.sampled_from([float, int]), st.sampled_from([(), 0, (2, 3), 201]))))
def test_packed_arrays_come_back_as_they_were(given):
    packing = Packing(given)
    back = packing.unpack(*packing.pack(given, np))
    assert [(a.shape, a.dtype, a.tobytes()) for a in back] == [
        (a.shape, a.dtype, a.tobytes()) for a in given
    ]


@pytest.mark.parametrize("kind", [np.array, jnp.array])
@pytest.mark.parametrize("size", [3, 100_000])
def test_one_entry_of_a_table_makes_another_program(folder, kind, size):
    def look_up(entry):
        table = kind(np.append(np.arange(size - 1.0), entry)[::-1])
        return partial(Program(jax.jit(lambda x, i: x * jnp.asarray(table)[i]), ONCE), 1.0)

    alive = look_up(5.0), look_up(6.0)
    assert [each(0) for each in alive] == [5, 6]
    del alive
    assert [look_up(entry)(0) for entry in (6.0, 7.0, 5.0)] == [6, 7, 5]


def test_programs_that_differ_only_in_the_argument_they_read_are_told_apart(folder):
    programs = Program(lambda a, b: -a, ONCE), Program(lambda a, b: -b, ONCE)
    assert [each(np.ones(300), np.zeros(300))[0] for each in programs] == [-1, 0]
    assert programs[0](np.ones(300), np.zeros(5))[0] == -1


def test_programs_that_call_python_are_never_shared(folder):
    def calling(function):
        return Program(lambda x: jax.pure_callback(function, x, x), ONCE)

    programs = calling(np.sin), calling(np.cos)
    assert [each(0.0) for each in programs] == [0, 1]
    assert programs[0].calls_python and not folder.exists()


def test_an_entry_that_jax_cannot_load_is_compiled_anew(folder, compilations):
    assert Program(lambda x: 3 * x, ONCE)(2.0) == 6
    (entry,) = folder.iterdir()
    compiling.disk.write(entry.stem, b"from another JAX")
    compilations.clear()
    for _ in range(2):
        compiling._in_use.clear()
        assert Program(lambda x: 3 * x, ONCE)(2.0) == 6
    assert len(compilations) == 1


def test_an_option_that_this_jax_lacks_does_no_harm(folder):
    assert Program(jnp.square, ONCE | {"xla_no_such_option": True})(3.0) == 9


def test_a_function_may_hold_a_value_that_is_being_traced():
    def scaled(factor):
        return Program(lambda x: factor * x, ONCE)(2.0)

    assert jax.grad(scaled)(3.0) == 2 and jax.jit(scaled)(3.0) == 6


def test_all_programs_of_a_call_are_started_before_the_first_runs(folder):
    events = []

    def traced(name):
        return Program(lambda x: events.append(name) or x + len(name), ONCE)

    first, second = traced("first"), traced("second")

    def chain(x):
        x = first(x)
        events.append("traced" if isinstance(x, jax.core.Tracer) else "ran")
        return second(x)

    assert planned(chain)(1.0) == planned(chain)(1.0) == 12
    assert events == ["first", "traced", "second", "ran", "ran"] and gc.isenabled()


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_compilation_is_announced_once_and_only_on_a_terminal(monkeypatch, terminal):
    stream, timers = io.StringIO(), []

    def timer(seconds, function):
        timers.append(threading.Timer(0, function))
        return timers[-1]

    monkeypatch.setattr(stream, "isatty", lambda: terminal, raising=False)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(program, "Timer", timer)
    call = planned(Program(lambda x: timers[-1].join() or x, ONCE))
    assert call(1.0) == call(1.0) == 1
    assert stream.getvalue().count("compiling") == terminal
