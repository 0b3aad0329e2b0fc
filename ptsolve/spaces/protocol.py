"""The seam: what a discretisation in space offers to the solvers, the results and the runs.

With the mass matrix M, the stiffness matrix K of A = −∇·κD∇ + c, and B = (A_h φ_i, A_h φ_j), the condensed
system of every space is

    S = (M_qt/α) ⊗ Q + K_t ⊗ M + M_t ⊗ B + eeᵀ ⊗ K.

All arrays are flat in space, with one row per time or frequency, and hold this rank's share of it:

    states, loads   (rows, size)           all coefficients, those that boundary data fix included
    X, out          (rows, unknowns)       the others, in whatever basis suits the space
    controls        (rows, control.size)

If ranks divide space, those of one space group call everything in step, with equally many rows, so any method may
communicate among them; only `probes` must not. They have the same drives and probes, if need be empty ones. A divided
matrix has this rank's rows and the columns of the whole, whose unknowns count rank by rank. The figures of `Matrices`,
`Pencil`, `Modes` and `Footprint` are those of the whole, and only the whole has a `picture` and `datasets`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import scipy.sparse as sp

from ptsolve.arrays import Array
from ptsolve.splines.patch import Patch

if TYPE_CHECKING:
    from ptsolve.problem.problem import Problem
    from ptsolve.spaces.forcing import Drive
    from ptsolve.spaces.observed import Probe
    from ptsolve.sparse import Sparse
    from ptsolve.time.basis import Time


class Space(Protocol):
    """Creating one is cheap: matrices are built by `assemble`, or when first used."""

    form: str
    size: int
    unknowns: int
    layout: object  # shared by the spaces that differ only in their coefficients

    @property
    def operator(self) -> Operator: ...

    @property
    def control(self) -> Control: ...

    @property
    def matrices(self) -> Matrices: ...

    @property
    def picture(self) -> Picture: ...

    def assemble(self) -> None:
        """Do the set-up that the ranks share. All must call this before they use the operator."""

    def add_unknowns(self, X: Array, states: Array) -> None:
        """states += X."""

    def restrict(self, loads: Array, out: Array) -> None:
        """The transpose of `add_unknowns`."""

    def drives(self) -> Mapping[str, Drive]:
        """The parts of the equation's right-hand side that are not zero, by name."""

    def lifting(self, time: Time, rows: slice) -> tuple[Array, list[str]]:
        """Some time rows of a state that has the initial and the boundary data; and warnings about them."""

    def probes(self, problem: Problem, times: Array) -> list[Probe]:
        """Where the problem's images or target observe the state, with the data at these times."""

    def evaluation(self, points: Array) -> sp.csr_array:
        """The matrix (n, size) of the values at physical points (n, d). Those outside the domain get empty rows.

        It does not communicate: a result calls it after the grid of ranks has gone.
        """

    def energy(self, state: Array) -> tuple[float, Array]:
        """∫ κD∇y·∇y + c·(y − b)², with the like term for exchange at t = 0; and half its gradient, (size,).

        The first is of the whole domain, and the second this rank's share.
        """

    def footprint(self) -> Footprint: ...

    def datasets(self) -> dict[str, Array]:
        """What a result file must hold, beside the problem's tables, to build the space again."""


class Operator(Protocol):
    """Products with the matrices of S, on the unknowns."""

    def mass(self, X: Array) -> Array: ...

    def stiffness(self, X: Array) -> Array:
        """The product with the symmetric part of K."""

    def blocks(self, shifts: Array, X: Array, out: Array) -> None:
        """out_j = (shifts_j·M + B)·X_j."""

    @property
    def asymmetry(self) -> float:
        """The size of K − Kᵀ relative to K."""

    def skew(self, X: Array, out: Array) -> None:
        """The product with (K − Kᵀ)/2."""


class Control(Protocol):
    """The space in which the equation is tested and the control lives."""

    size: int
    contains_equation: bool  # so that M⁻¹ cancels, and S has the form above

    def mass(self, controls: Array) -> Array: ...

    def solve(self, loads: Array) -> Array:
        """The inverse of `mass`. Either may return its argument."""

    def equation(self, rows: int = 1, sweeps: int = 1) -> Equation:
        """The quickest L for so many sweeps over so many rows."""


class Equation(Protocol):
    """L = ∂ₜ + A_h, tested with the control's functions. It is efficient on `batch_rows` rows at a time."""

    batch_rows: int

    def L(self, rate: Array, value: Array) -> Array:
        """The loads (rows, control.size) of rate + A_h value, from two states."""

    def LT(self, controls: Array) -> tuple[Array, Array]:
        """The transpose of `L`."""


@runtime_checkable
class Fused(Protocol):
    """An `Equation` may also offer this."""

    def gradient(self, rate: Array, value: Array) -> float:
        """Overwrite both with Lᵀu for u = M⁻¹L(rate, value), and return this rank's share of ‖u‖²."""


class BlockSolver(Protocol):
    def solve(self, R: Array, out: Array) -> None:
        """Apply a fixed, symmetric, positive approximate inverse to each row of R (blocks, unknowns)."""


class Matrices(Protocol):
    """What the block solvers build on. The figures are known before anything is assembled."""

    dimension: int
    is_faithful: bool  # the assembled B is within a factor 2 of the true one, on any grid
    entries: int  # of a block
    factor_cost: tuple[float, float]  # the entries of its Cholesky factor, and the flops to compute that

    def assembled(self, probes: Sequence[Probe] | None, upper: bool = False) -> list[sp.csr_array]:
        """M, the probes' Q (M for None) and B; or their upper triangles."""

    def ordering(self) -> Array | None:
        """An order of the unknowns that keeps a factor sparse; None leaves that to PETSc."""

    def prolongations(self) -> list[sp.csr_array]:
        """The transfers between nested grids, finest first."""

    @property
    def modes(self) -> Modes | None:
        """Every rank must ask for them alike."""

    @property
    def pencil(self) -> Pencil | None: ...


class Pencil(Protocol):
    """M and K on the unknowns, where B = KM⁻¹K. A block is then nearly the square of √s·M + K."""

    entries: int  # of K
    factor_cost: tuple[float, float]
    is_lumped: bool  # it is `Lumped`

    def assembled(self) -> tuple[sp.csr_array, sp.csr_array]: ...

    def observed(self, probes: Sequence[Probe]) -> sp.csr_array:
        """Their Q."""

    def prolongations(self) -> list[sp.csr_array] | None:
        """The transfers between nested grids, finest first; None leaves them to algebraic multigrid."""


class Lumped(Pencil, Protocol):
    """M is `volume` times the identity, and Q is diagonal. A block is then a polynomial in A = M⁻¹K."""

    volume: float

    def per_mass(self) -> Sparse: ...


class Modes(Protocol):
    """A basis in which M and B are nearly diagonal."""

    flops: float  # of one solve

    def solver(self, s: Array, q: Array, probes: Sequence[Probe] | None, may_round: bool = False) -> BlockSolver:
        """For the blocks s_j·M + q_j·Q + B. One that `may_round` need only be linear to three digits."""


class Field(Protocol):
    """A function in space. Places are patch numbers (n,) and parameters (n, d)."""

    def at(self, patches: Array, parameters: Array) -> Array: ...

    def on_grid(self, grid: Sequence[Array], patch: int = 0) -> Array:
        """The values on a tensor grid of parameters."""


class Picture(Protocol):
    """The domain as patches, and the functions of the space on them."""

    @property
    def patches(self) -> Sequence[Patch]: ...

    def cells(self, patch: int = 0) -> tuple[int, ...]:
        """The elements or voxels along each direction."""

    def locate(self, points: Array) -> tuple[Array, Array]:
        """The places of physical points (n, d). Those outside the domain get the patch number −1."""

    def state(self, coefficients: Array) -> Field: ...

    def control(self, coefficients: Array) -> Field: ...


@dataclass(frozen=True)
class Footprint:
    """For estimates of memory and time, as counts of numbers. `points` are those of the quadrature."""

    shape: tuple[int, ...]  # of a state's row in the result file
    points: int
    kept: float
    setting_up: float
    roughness: float  # about the condition of B, which limits the accuracy of products with it
    pieces: int = 1  # the most ranks that can divide the space
    overlap: float = 0.0  # the part of the whole that a rank holds beyond its share
    common: float = 0.0  # what every rank holds whole
