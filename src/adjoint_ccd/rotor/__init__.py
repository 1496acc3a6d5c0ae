"""Airfoil polars and blade element momentum theory. Reading a polar imports no JAX."""

from typing import TYPE_CHECKING

from adjoint_ccd._lazy import on_first_use

if TYPE_CHECKING:
    from adjoint_ccd.rotor.airfoil import naca0012 as naca0012
    from adjoint_ccd.rotor.analysis import Rotor as Rotor
    from adjoint_ccd.rotor.disk import State as State
    from adjoint_ccd.rotor.extension import extend_polar as extend_polar
    from adjoint_ccd.rotor.polar import Polar as Polar
    from adjoint_ccd.rotor.polar_file import read_polar as read_polar
else:
    __all__, __getattr__, __dir__ = on_first_use(__name__)
