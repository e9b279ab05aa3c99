"""Explains each scene by a few point sources: it minimises |Y - A(places) X|^2 for the scene's columns Y.

Sources are added from a grid one by one, as in orthogonal matching pursuit, and all are then moved off it by
Gauss-Newton steps with the amplitudes X eliminated.
"""

from dataclasses import dataclass

import numpy as np

from calibapp.plugin import ROUNDING, TINY, Array, power
from calibapp_arrays.physics.aperture import Aperture

_GRID_POINTS = 60_000
# Two sources within one beam can mimic coupling or a wrong gain, so the second must explain this many times more.
_PLAINLY = 3
_SAME_BEAM = 0.6  # the correlation of their steering vectors
# In a crowd no source stands out until most are fitted. So the search goes on, until it has fallen short of what
# would be worthwhile by this much in the logarithm.
_PATIENCE = 2.0
_STEPS = (4, 2)  # for a new source: among few, and in a crowd
_CROWD = 3  # from so many sources on, those that follow move it again
_CANCELLING = 2.0  # times a scene's power, which a source and its echo can each have


@dataclass(frozen=True, eq=False)
class Sources:
    """A least-squares fit of scenes (scenes, sensors, columns) by the `active` ones of `places`.

    `places` is (scenes, slots, coordinates), `basis` spans each scene's steering vectors, and `slopes`
    (scenes, slots x coordinates, sensors, columns) is how the unexplained part changes with the places.
    `held` (scenes, slots, coordinates) marks what is known, and so does not move.
    """

    places: Array
    active: Array
    amplitudes: Array
    basis: Array
    fitted: Array
    residual: Array
    slopes: Array
    held: Array | None = None

    @property
    def misfits(self) -> Array:
        return power(self.residual).sum(axis=(1, 2))

    @property
    def strengths(self) -> Array:
        """The sources' powers (scenes, slots). Two that nearly cancel count for no more than their whole scene."""
        whole = power(self.fitted).sum(axis=2).mean(axis=1, keepdims=True)
        return np.minimum(power(self.amplitudes).sum(axis=2), _CANCELLING * whole) * self.active


class SourceFinder:
    """Finds sources for one aperture at one frequency."""

    def __init__(
        self, aperture: Aperture, wavenumber: float, near: bool, most: int | None = None, reach: float = 1.15
    ) -> None:
        """It looks for as many sources as the sensors resolve, or `most`, at directions up to `reach` long."""
        self.aperture, self.wavenumber, self.near = aperture, wavenumber, near
        self.coordinates = aperture.dimensions + near
        excess = aperture.grid_size(wavenumber, near) * reach**2 * len(aperture.points) / (84 * _GRID_POINTS)
        self._grid = aperture.grid(wavenumber, near, reach, min(1.4, excess ** (-1 / min(self.coordinates, 3))))
        atoms = aperture.steering_over(self._grid, np.array([wavenumber]))[0]
        self._atoms = (atoms / np.linalg.norm(atoms, axis=1, keepdims=True)).conj()
        self.most = int(np.clip((len(aperture.points) - 1) // (self.coordinates + 1), 1, most))

    def find(self, scenes: Array, noise: Array | None = None, counts: Array | None = None) -> Sources:
        """Add sources one by one while each explains more than chance would, or than `noise` (per entry).

        With `counts`, each scene gets just so many.
        """
        count, sensors, _ = scenes.shape
        ranks = scenes.any(axis=1).sum(axis=1)
        places, active = np.zeros((count, 0, self.aperture.dimensions + 1)), np.zeros((count, 0), bool)
        residual, misfits = scenes.copy(), power(scenes).sum(axis=(1, 2))
        growing, tried, credits = np.arange(count), places, np.zeros(count)
        for slot in range(self.most):
            # The best of many directions always explains something: about the log of their number for each source.
            chance = ranks + 1.5 * np.log(len(self._grid) / 4 / (slot + 1) + 1) + 2
            places, tried = (np.pad(one, ((0, 0), (0, 1), (0, 0))) for one in (places, tried))
            active = np.pad(active, ((0, 0), (0, 1)))
            trial = tried[growing]
            trial[:, slot] = [self._strongest(scene) for scene in residual[growing]]
            fit = self.fit(scenes[growing], trial, np.ones(trial.shape[:2], bool), _STEPS[slot >= _CROWD])
            spare = ranks[growing] * (sensors - slot - 1) - (slot + 1) * self.coordinates / 2
            floor = np.maximum(fit.misfits / np.maximum(spare, 1), ROUNDING * power(scenes[growing]).mean(axis=(1, 2)))
            level = floor if noise is None else np.clip(noise[growing], 0.3 * floor, None)
            gained = (misfits[growing] - fit.misfits) / (chance[growing] * level)
            needed = np.where(_is_unresolved(self.aperture.steering(fit.places, self.wavenumber)), _PLAINLY, 1)
            credits[growing] += np.log(np.maximum(gained, TINY) / needed)
            # A scene of rank r has at least r sources, whatever the gains do to the test.
            is_kept = (credits[growing] > 0) | (slot < ranks[growing]) if counts is None else slot < counts[growing]
            kept = growing[is_kept]
            places[kept], active[kept, : slot + 1], credits[kept] = fit.places[is_kept], True, 0
            tried[growing], residual[growing], misfits[growing] = fit.places, fit.residual, fit.misfits
            growing = kept if counts is not None else growing[credits[growing] > -_PATIENCE]
            if not len(growing):
                break
        used = max(1, int(active.sum(axis=1).max()))
        return self.fit(scenes, places[:, :used], active[:, :used], steps=2)

    def fit(self, scenes: Array, places: Array, active: Array, steps: int = 0, held: Array | None = None) -> Sources:
        """The fit at `places`, after `steps` Gauss-Newton steps on them."""
        for _ in range(steps):
            fit = self._at(scenes, places, active, held)
            step = np.linalg.solve(
                self.curvature(fit), np.einsum("spmr,smr->sp", fit.slopes.conj(), fit.residual).real[..., None]
            )
            step = step.reshape(*active.shape, self.coordinates)
            turn = self.wavenumber * np.linalg.norm(step * self._units(), axis=2, keepdims=True)
            places = places.copy()
            places[..., : self.coordinates] += step / np.maximum(turn, 1)
            places[..., -1] = np.clip(places[..., -1], -self.aperture.nearest_q, 1.3 * self.aperture.nearest_q)
        return self._at(scenes, places, active, held)

    def curvature(self, fit: Sources) -> Array:
        """The Gauss-Newton matrix of each scene's places, with a slight ridge."""
        flat = fit.slopes.reshape(*fit.slopes.shape[:2], -1)
        ridge = np.diag(np.tile((self.wavenumber * self._units()) ** 2, fit.active.shape[1]))
        damping = 1e-7 * power(fit.fitted).sum(axis=(1, 2)) + 0.01 * fit.misfits + TINY
        return (flat.conj() @ flat.swapaxes(1, 2)).real + damping[:, None, None] * ridge

    def _units(self) -> Array:
        radius = self.aperture.radius / 2
        return np.append(np.full(self.aperture.dimensions, radius), radius**2)[: self.coordinates]

    def _strongest(self, residual: Array) -> Array:
        return self._grid[power(self._atoms @ residual.astype(np.complex64)).sum(axis=1).argmax()]

    def _at(self, scenes: Array, places: Array, active: Array, held: Array | None) -> Sources:
        steering = self.aperture.steering(places, self.wavenumber) * active[..., None]
        gram = steering.conj() @ steering.swapaxes(1, 2) + 1e-9 * scenes.shape[1] * np.eye(active.shape[1])
        root = np.linalg.inv(np.linalg.cholesky(gram)).conj().swapaxes(1, 2)
        basis = steering.swapaxes(1, 2) @ root
        inside = basis.conj().swapaxes(1, 2) @ scenes
        amplitudes, fitted = root @ inside, basis @ inside
        moves = self.aperture.derivatives(places.reshape(active.size, -1), np.array([self.wavenumber]), self.near)
        moving = active[..., None] & (True if held is None else ~held[..., : self.coordinates])
        moves = (moves * moving.reshape(active.size, -1, 1)).reshape(len(scenes), -1, scenes.shape[1])
        moves = moves - (moves @ basis.conj()) @ basis.swapaxes(1, 2)
        slopes = moves[..., None] * np.repeat(amplitudes, self.coordinates, axis=1)[:, :, None]
        return Sources(places, active, amplitudes, basis, fitted, scenes - fitted, slopes, held)


def _is_unresolved(steering: Array) -> Array:
    """Whether a scene's last source is so close to another that their waves could nearly cancel."""
    waves = steering / np.linalg.norm(steering, axis=2, keepdims=True)
    return np.abs(np.vecdot(waves[:, :-1], waves[:, -1:])).max(axis=1, initial=0) > _SAME_BEAM
