"""Point sensors, added to any block solver by Woodbury's identity.

With H for the values at the sensors, the preconditioner is P = D + HᵀGH. The blocks D are those of the equation
alone, and G holds each sensor's own times and gaps (see capacitance.py), so α does no harm.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ptsolve.arrays import Array
from ptsolve.parallel.failure import together
from ptsolve.parallel.ranks import Ranks
from ptsolve.solvers import capacitance
from ptsolve.solvers.blocks.base import Offer, Step
from ptsolve.solvers.frequencies import SensorFrequencies
from ptsolve.solvers.readout import add_loads, at_sensors
from ptsolve.solvers.system import Ingredients
from ptsolve.spaces.observed import Observed
from ptsolve.spaces.protocol import BlockSolver

MILD_CONTRAST = 1e4


def with_sensors(
    parts: Ingredients, choice: Offer, observed: Observed, spare_bytes: float, step: Step
) -> tuple[Ingredients, Offer]:
    """Complete the parts that were built without any observation."""
    frequencies = SensorFrequencies(parts.frequencies, observed, parts.alpha)
    spare_bytes -= choice.bytes_per_rank / frequencies.model.grid.space.size
    solver = Woodbury(parts.blocks, frequencies, spare_bytes, step)
    description = f"{choice.description}; sensors {solver.description}"
    return replace(parts, frequencies=frequencies, blocks=solver), replace(choice, description=description)


class Woodbury:
    """P⁻¹ = D⁻¹ − D⁻¹Hᵀ(G⁻¹ + g)⁻¹HD⁻¹ with g = HD⁻¹Hᵀ. The first ranks in time solve the small system; all must call.

    Where the sensors outweigh the blocks by far, that difference cancels. A third solve then puts the values at the
    sensors right. This is Joseph's form of a Kalman update, which is positive whatever the error of the gain.
    """

    def __init__(self, blocks: BlockSolver, frequencies: SensorFrequencies, spare_bytes: float, step: Step) -> None:
        self._blocks, self._H, self._rows = blocks, frequencies.H, frequencies.rows
        self._space = frequencies.model.grid.space
        self._loads, self._solved = np.empty((2, *frequencies.shape))
        comm, description, contrast = self._rows.comm, "", 0.0
        pieces = comm.gather(self._responses(step))
        with together(comm):
            if pieces:
                g, grams = np.concatenate(pieces), _grams(frequencies)
                self._gain, description = capacitance.gain((g + g.transpose(0, 2, 1)) / 2, grams, spare_bytes)
                contrast = capacitance.contrast(g, grams)
        self.description, self._cancels = comm.bcast((description, contrast > MILD_CONTRAST))

    def _responses(self, step: Step) -> Array:
        """This rank's share of g, (frequencies, sensors, sensors)."""
        count = self._H.shape[0]
        g = np.empty((self._rows.count, count, count))
        for i in range(count):
            g[:, i] = at_sensors(self._H, self._response(np.tile(np.eye(1, count, i), (len(g), 1))), self._space)
            step((i + 1) / count, f"sensor {i + 1} of {count}")
        return g

    def _response(self, loads: Array) -> Array:
        """D⁻¹Hᵀ·loads, in a buffer."""
        self._loads.fill(0)
        add_loads(self._H, loads, self._loads)
        self._blocks.solve(self._loads, self._solved)
        return self._solved

    def _pull(self, y: Array) -> Array:
        """Own rows of the gain's loads and values, (2, frequencies, sensors)."""
        comm, whole = self._rows.comm, np.zeros((self._rows.total, y.shape[1]))
        whole[self._rows.own] = y
        Ranks(comm).sum(whole)
        answer = np.ascontiguousarray(self._gain(whole)) if comm.rank == 0 else np.empty((2, *whole.shape))
        comm.Bcast(answer)
        return answer[:, self._rows.own]

    def solve(self, R: Array, out: Array) -> None:
        self._blocks.solve(R, out)
        loads, values = self._pull(at_sensors(self._H, out, self._space))
        self._loads[:] = R
        add_loads(self._H, -loads, self._loads)
        self._blocks.solve(self._loads, out)
        if self._cancels:
            out += self._response(self._pull(values - at_sensors(self._H, out, self._space))[0])


def _grams(frequencies: SensorFrequencies) -> list[capacitance.Gram]:
    """One for each pattern of readings."""
    E, U, seen = frequencies.E, frequencies.spectrum.U, frequencies.seen
    patterns: dict[bytes, list[int]] = {}
    for i, column in enumerate(seen.T):
        patterns.setdefault(np.packbits(column).tobytes(), []).append(i)
    grams = []
    for sensors in patterns.values():
        read = E[np.flatnonzero(seen[:, sensors[0]])]
        grams.append(capacitance.Gram.of(np.array(sensors), U.T @ ((read.T @ read) @ U)))
    return grams
