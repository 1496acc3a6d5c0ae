"""Turn a lowered program into machine code: on a thread, with its own options, and only once.

A program is known by its whole text and by all else that the compiler reads. So no edit of a model
can meet old code, and it never matters whether code came from memory, the disk or the compiler.
"""

import os
import pickle
import platform
import re
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from hashlib import sha256
from math import prod
from pathlib import Path
from typing import Any
from weakref import WeakValueDictionary

import jax
import jaxlib
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from adjoint_ccd import _jax_setup
from adjoint_ccd.runtime import disk

Options = dict[str, Any]
LOOP: Options = {
    "xla_cpu_use_fusion_emitters": False,  # the older emitters take half the time
    "xla_cpu_parallel_codegen_split_count": 1,  # whole programs compile side by side instead
    "xla_backend_optimization_level": 1,  # the higher ones gain nothing on our loops
    "xla_cpu_prefer_vector_width": 512,  # where there is one; fewer operations to unroll
}
ONCE = LOOP | {"xla_backend_optimization_level": 0}  # for a program that runs for a moment
LARGE = 10_000  # numbers in one array, from which on none does

_in_use: WeakValueDictionary[str, Future] = WeakValueDictionary()
_lacking: set[str] = set()  # options that this JAX does not have


def start(lowered: jax.stages.Lowered, options: Options) -> tuple[Future, bool]:
    """The code to come, and whether it calls Python. If so, it is good for this caller alone."""
    text = lowered.as_text()
    shapes = set(re.findall(r"tensor<(\d+(?:x\d+)*)x", text))
    if options is ONCE and any(prod(map(int, shape.split("x"))) > LARGE for shape in shapes):
        options = LOOP
    if re.search(r"custom_call @\S*callback", text):
        return _on_thread(_compiled, lowered, options), True
    # Code that JAX took from a cache of its own cannot be stored again: it would lack its kernels.
    if jax.config.values["jax_compilation_cache_dir"] or not (key := _key(lowered, text, options)):
        return _on_thread(_compiled, lowered, options), False
    if (code := _in_use.get(key)) is None:
        _in_use[key] = code = _on_thread(_loaded_or_compiled, key, lowered, options)
    return code, False


def _on_thread(*call: Any) -> Future:
    pool = ThreadPoolExecutor(1, "adjoint-ccd")  # one that outlived its task would not fork well
    code = pool.submit(*call)
    pool.shutdown(wait=False)
    return code


def _loaded_or_compiled(key: str, lowered: jax.stages.Lowered, options: Options) -> Any:
    if stored := disk.read(key):
        with suppress(Exception):
            content, devices = pickle.loads(stored), jax.devices()[:1]
            return deserialize_and_load(content, lowered.in_tree, lowered.out_tree, None, devices)
    code = _compiled(lowered, options)
    with suppress(Exception):
        disk.write(key, pickle.dumps(serialize(code)[0]))
    return code


def _compiled(lowered: jax.stages.Lowered, options: Options) -> jax.stages.Compiled:
    def attempt() -> jax.stages.Compiled:
        return lowered.compile({name: options[name] for name in options if name not in _lacking})

    try:
        return attempt()
    except jax.errors.JaxRuntimeError:
        for name, value in options.items():
            try:
                jax.jit(lambda: ()).lower().compile({name: value})
            except jax.errors.JaxRuntimeError:
                _lacking.add(name)
    return attempt()


def _key(lowered: Any, text: str, options: Options) -> str | None:
    """None if this JAX hides what the text leaves out: constants, and which arguments are read."""
    try:
        constants = [np.asarray(each) for each in lowered._lowering.const_args]
        read = sorted(lowered._lowering.compile_args["kept_var_idx"])
    except (AttributeError, KeyError, TypeError):
        return None
    settings = sorted(item for item in jax.config.values.items() if "_log" not in item[0])
    call = [(each.shape, each.dtype) for each in jax.tree.leaves(lowered.args_info)], read
    key = sha256(f"{_compiler()} {settings} {options} {call} {text}".encode())
    for constant in constants:
        key.update(constant.tobytes())
    return key.hexdigest()


@cache
def _compiler() -> str:
    """Its version, its flags, and the processor and the number of threads that it builds for."""
    processor: Any = platform.node()
    with suppress(OSError):
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0].splitlines()
        processor = [line for line in first if not re.search("mhz|mips|apicid|clock", line.lower())]
    flags = [os.environ.get(name, "") for name in ("XLA_FLAGS", "PJRT_NPROC", "NPROC")]
    with suppress(OSError):
        flags.append(Path(flags[0]).read_text())  # it may name a file of flags
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = jax.__version__, jaxlib.__version__, platform.python_version(), platform.machine()
    return f"{versions} {jax.devices()} {processor} {cores} {flags} {_jax_setup.CAME_LATE}"
