"""The plant as its user wrote it: dynamics, sensor and outputs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax

from adjoint_ccd.core.mass import SINGULAR, Mass
from adjoint_ccd.errors import InputError
from adjoint_ccd.runtime.guard import guarded, refuse_missing_entries
from adjoint_ccd.runtime.inputs import as_vector
from adjoint_ccd.runtime.program import Program


def _as_given(d: Any) -> Any:
    return d


def _nothing(*arguments: Any) -> tuple:
    return ()


@dataclass(frozen=True)
class StagedDynamics:
    """Dynamics with work that is done once per design, or with an inner solve, or both.

    In a problem with `w_target`, `rate` and `solve` take w as a fifth argument.

    Attributes:
        rate: `rate(x, u, p, z)` gives x'. Its first and second derivatives in x, u and p must
            include how z moves with them (attach an implicit rule to z), since z is a constant.
        prepare: `prepare(d)` gives p, any pytree of float arrays. It runs once per design.
        solve: `solve(x, u, p, guess)` gives z, any pytree of arrays. The guess is the z of the
            step before, or None at the target. It is never differentiated, and the adjoint
            reuses each step's z. A failed solve must make `rate` NaN.
        failure: What a NaN from `rate` means for this plant; quoted in error messages.
        zero_is_none: `solve` takes a guess of zeros as it takes None. The search for the target
            then starts from zeros, and passes each z on to its next trial.
    """

    rate: Callable[..., Any]
    prepare: Callable[[Any], Any] = _as_given
    solve: Callable[..., Any] = _nothing
    failure: str = ""
    zero_is_none: bool = False

    def inner(self, x: Any, u: Any, p: Any, guess: Any = None, *w: Any) -> Any:
        """The inner solution z, as a constant."""
        return self.solve(*jax.lax.stop_gradient((x, u, p, guess, *w)))

    def __call__(self, x: Any, u: Any, d: Any, *w: Any) -> Any:
        p = self.prepare(d)
        return self.rate(x, u, p, self.inner(x, u, p, None, *w), *w)


def _divided(dynamics: StagedDynamics, mass: Mass) -> StagedDynamics:
    """The same, solved for x' with the dense inverse of the mass matrix."""

    def rate(x: Any, u: Any, p: Any, *rest: Any) -> jax.Array:
        force = dynamics.rate(x, u, p[0], *rest)
        return p[1] @ as_vector("The dynamics", force, mass.n, ", like x_target")

    return replace(
        dynamics,
        rate=rate,
        prepare=lambda d: (dynamics.prepare(d), mass.inverse(d)),
        solve=lambda x, u, p, *rest: dynamics.solve(x, u, p[0], *rest),
        failure=f"{dynamics.failure} {SINGULAR * mass.moves}".strip(),
    )


class Plant:
    """Users' functions of n states, m controls and k outside inputs, with their results checked.

    Here they all take w, also where the user's do not.

    Attributes:
        programs: All that has been compiled from them.
    """

    def __init__(
        self, dynamics: Any, sensor: Any, outputs: Any, n: int, m: int, k: int, mass: Any = None
    ) -> None:
        self.n, self.m, self.k = n, m, k
        self.programs: dict[Any, Program] = {}
        optional = {"sensor": sensor, "outputs": outputs}
        self._plain = {name: given for name, given in optional.items() if given is not None}
        if isinstance(dynamics, StagedDynamics):
            staged, rate = dynamics, self._checked("The dynamics", dynamics.rate, "x, u, p, z")
        else:
            self._plain["The dynamics"] = dynamics
            plain = self._checked("The dynamics", dynamics)
            staged = StagedDynamics(rate := lambda x, u, p, z, *w: plain(x, u, p, *w))
        solve = self._checked("solve", staged.solve, "x, u, p, guess")
        self._prepare, prepare = staged.prepare, guarded("prepare", staged.prepare)
        self.dynamics = replace(staged, rate=rate, prepare=prepare, solve=solve)
        if mass is not None:
            self.dynamics = _divided(self.dynamics, Mass(mass, n))
        self.prepare = self.dynamics.prepare
        self.observers = {
            name: self._checked(name, self._plain[name]) for name in optional if name in self._plain
        }

    def split(self, point: Any) -> tuple[Any, Any, Any]:
        """x, u and w, along the last axis."""
        n, m = self.n, self.m
        return point[..., :n], point[..., n : n + m], point[..., n + m :]

    def inner(self, x: Any, u: Any, w: Any, p: Any, guess: Any = None) -> Any:
        return self.dynamics.inner(x, u, p, guess, *self._outside(w))

    def rate(self, x: Any, u: Any, w: Any, p: Any, inner: Any) -> jax.Array:
        value = self.dynamics.rate(x, u, p, inner, *self._outside(w))
        return as_vector("The dynamics", value, self.n, ", like x_target")

    def observe(self, name: str, x: Any, u: Any, w: Any, d: Any) -> jax.Array:
        """The "sensor" or the "outputs". Each is the state unless it was given."""
        if name not in self.observers:
            return x
        value = as_vector(name, self.observers[name](x, u, d, *self._outside(w)))
        if not value.size:
            raise InputError(
                f"{name} must return at least one number. Leave it out if it has none."
            )
        return value

    def probe(self, d: Any) -> None:
        refuse_missing_entries("prepare", self._prepare, d=d)
        w = {"w": self.k} if self.k else {}
        for name, function in self._plain.items():
            refuse_missing_entries(name, function, x=self.n, u=self.m, d=d, **w)

    def _outside(self, w: Any) -> tuple:
        return (w,) if self.k else ()

    def _checked(self, name: str, function: Any, names: str = "x, u, d") -> Callable[..., Any]:
        call, names = guarded(name, function), f"{names}, w" if self.k else names
        try:
            signature = inspect.signature(function, follow_wrapped=False)
        except (TypeError, ValueError):
            return call  # it has none to read
        try:
            signature.bind(*names.split())
        except TypeError:
            having = "has" if self.k else "has no"
            raise InputError(
                f"{name} must take the arguments ({names}), since the problem {having} w_target."
            ) from None
        return call


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class AboutTarget:
    """The plant at one design, in deviations: e of the state, v of the controls, and w.

    `Model` is its linear twin. A closed loop takes either.
    """

    plant: Plant = field(metadata={"static": True})
    d: Any
    p: Any
    x: Any
    u: Any
    w: Any
    observed: dict[str, Any]  # the sensor and the outputs at the target, if they were given

    @classmethod
    def at(cls, plant: Plant, d: Any, point: Any) -> "AboutTarget":
        target = plant.split(point)
        observed = {name: plant.observe(name, *target, d) for name in plant.observers}
        return cls(plant, d, plant.prepare(d), *target, observed)

    def inner(self, e: Any, v: Any, w: Any, guess: Any) -> Any:
        return self.plant.inner(*self.absolute(e, v, w), self.p, guess)

    def rate(self, e: Any, v: Any, w: Any, inner: Any) -> jax.Array:
        return self.plant.rate(*self.absolute(e, v, w), self.p, inner)

    def observe(self, name: str, e: Any, v: Any, w: Any) -> jax.Array:
        if name not in self.observed:
            return e
        return self.plant.observe(name, *self.absolute(e, v, w), self.d) - self.observed[name]

    def absolute(self, e: Any, v: Any, w: Any) -> tuple[Any, Any, Any]:
        return self.x + e, self.u + v, self.w + w
