"""Stepping a perturbation of a wave on sites at rest, which shares nothing with the computation of the spectrum.

The perturbation V itself is evolved, by rates that are free of cancellation: f(phi + V) - f(phi) would be round-off
after a few decades, and the weight would magnify that. The chain spans the wave's whole path, since the slowest part of
V is left behind in the wake.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lattice.spaces.chain import Chain
from lattice.stepping.stepper import Stepper
from stability.perturbations.carrier import Carrier
from stability.perturbations.shapes import Shape
from stability.perturbations.trackers import NORMS, log_weight, norms
from stability.waveform import Waveform
from waves import limits
from waves.arrays import Array
from waves.dispersion import growth
from waves.dispersion.linearization import Linearization

_SAMPLES = 240
_STEP_TOLERANCE = 1e-6
# Values may span this many e-folds, between the weight and the decay, before they underflow.
_RANGE = 520.0
_MOST_VALUES = 4_000_000
# A growing perturbation is no longer linear at this share of the wave's size.
_SATURATED = 0.02


class Track(NamedTuple):
    """The norms at each time. ``shift`` is how far the wave was displaced; ``chain`` is where it ran."""

    times: Array
    norms: dict[str, Array]
    shift: float
    chain: Chain
    saturated: bool


class Plan:
    """The chain and the longest run for one wave, weight and perturbation.

    ``lifetime`` is the time after which what lies ahead of the front has become negligible beside the rest.
    """

    def __init__(self, wave: Waveform, weight: float, shape: Shape, lifetime: float) -> None:
        self.wave, self.weight, self.shape, self.lifetime = wave, weight, shape, lifetime
        self.drift, self.spread = _transport(wave.ahead, weight, 1 / wave.width)
        self.wake_drift, self.wake_spread = _transport(wave.behind, 0.0, 1 / wave.width)
        longest = max(wave.behind.lengths, default=0.0)
        self.wake_spread = max(self.wake_spread, longest**2 * wave.behind.rate)

    @property
    def spacing(self) -> float:
        wave = self.wave
        if wave.system.space == "lattice":
            return 1.0
        steepest = max([self.weight, self.shape.exponent or 0.0, *wave.profile.tail_exponents.values()], default=0.0)
        pattern = growth.peak(wave.behind).wavenumber
        lengths = [wave.width / 10, 0.4 / max(steepest, 1e-300), max(self.shape.finest / 3, wave.width / 60)]
        return min(*lengths, 0.6 / pattern if 0 < pattern < np.inf else np.inf)

    def lead(self, duration: float) -> float:
        """How far ahead of the front the weighted perturbation can get."""
        wave, duration = self.wave, min(duration, self.lifetime)
        running = max(self.drift - wave.speed, 0.0) * duration + 7 * np.sqrt(2 * self.spread * duration)
        if self.shape.exponent is not None:
            running += 12 / max(self.shape.exponent - self.weight, 0.03 * self.weight, 0.01 / wave.width)
        # A steep wave's slope has to fit; otherwise only what the weight leaves visible does.
        running += 6 * wave.width if wave.profile.steep else min(6 * wave.width, 30 / (self.weight or 1e-300))
        return float(running - min(self.shape.extent[0], 0) + wave.system.reach(wave.speed, self.weight))

    def chain(self, duration: float) -> Chain:
        wave = self.wave
        travel = wave.speed * duration
        behind = max(self.shape.extent[1], 0) + 8 * wave.width + wave.system.reach(wave.speed)
        behind += max(-self.wake_drift, 0) * duration + 5 * np.sqrt(2 * self.wake_spread * duration)
        left, right = -max(travel, 0) - self.lead(duration), max(-travel, 0) + behind
        if wave.pinned:
            left = wave.curve.nodes[0] + np.floor(left - wave.curve.nodes[0])
        sites = (right - left) / self.spacing + 1
        limits.require_within("values on the sites", sites * wave.system.size, _MOST_VALUES, "Choose a shorter --time.")
        return Chain(int(sites), self.spacing, float(left), exponent=self.weight, direct=True)

    def fits(self, duration: float, rate: float) -> bool:
        """Whether a run of this length stays within the range of floating point."""
        depth = self.weight * self.lead(duration) + abs(rate) * duration
        if self.shape.exponent is not None:
            depth = max(depth, self.shape.exponent * (abs(self.wave.speed) * duration + self.lead(duration)))
        return depth < _RANGE


def _transport(linear: Linearization, exponent: float, unit: float) -> tuple[float, float]:
    """The speed to the left and the diffusivity of the slowest-decaying packet, at this exponent."""
    step = 0.02 * (exponent or 0.1 * unit)
    below, here, above = (growth.peak(linear, exponent + k * step).rate for k in (-1, 0, 1))
    if not np.isfinite(above):
        return (here - below) / step, 0.0
    return (above - below) / (2 * step), max((above - 2 * here + below) / (2 * step**2), 0.0)


def track(plan: Plan, duration: float, growing: bool, progress: Callable[[float], None] | None) -> Track:
    """Run for a time, or if the perturbation is ``growing`` until it stops being small."""
    wave, weight, chain = plan.wave, plan.weight, plan.chain(duration)
    carrier = Carrier(wave, chain, duration)

    def inverse_weight(time: float) -> Array:
        return np.exp(-np.minimum(log_weight(carrier.xi(time), weight), 590.0))

    def before(time: float) -> Array:
        """In the past, the perturbation rode on the wave."""
        return plan.shape(chain.x + wave.speed * time)

    observers = [lambda time, _: progress(time / duration)] if progress else []
    stepper = Stepper(wave.model, chain, before, duration, _STEP_TOLERANCE, carrier.fields, inverse_weight, observers)
    times = np.linspace(0, duration, _SAMPLES + 1)
    rows: list[dict[str, float]] = []
    saturated, least, lead = False, np.inf, plan.lead(duration)
    for time in times:
        values = stepper.advance(time)
        if plan.shape.exponent is None and time > 0:
            # Far ahead, noise too small for any tolerance would outweigh the wave by the time the front arrives.
            values = values * (carrier.xi(time) > -lead)
            stepper.replace(time, values)
        if wave.profile.steep and time > 0:
            values = _recentered(stepper, carrier, time, values, weight)
        if not values.any():
            break
        rows.append(norms(carrier.xi(time), values, weight))
        size = (np.abs(values).max(axis=1) / wave.sizes).max()
        least = min(least, size)
        if saturated := growing and size > max(_SATURATED, 3 * least):
            break
    record = {name: np.array([row[name] for row in rows]) for name in NORMS}
    return Track(times[: len(rows)], record, carrier.shift, chain, bool(saturated))


def _recentered(stepper: Stepper, carrier: Carrier, time: float, values: Array, weight: float) -> Array:
    """Move the wave to its translate that is nearest the solution, and return the perturbation from that one.

    The wave's slope neither grows nor decays. Taking it out at every sample lets the rest be followed to any depth.
    """
    wave, history = carrier.wave, stepper.rates.history
    for _ in range(40):
        scale = np.exp(np.minimum(log_weight(carrier.xi(time), weight), 300.0)) / wave.sizes[:, None]
        slope = carrier.slope(time) * scale
        wanted = float(np.vdot(slope, values * scale) / np.vdot(slope, slope))
        distance = float(np.clip(wanted, -0.1 * wave.width, 0.1 * wave.width))
        values = values - carrier.displacement(time, distance)
        if history is not None:
            history.add(_moved(carrier, distance))
        carrier.shift += distance
        if abs(wanted) < 1e-3 * wave.width:
            break
    stepper.replace(time, values)
    return values


def _moved(carrier: Carrier, distance: float) -> Callable[[float], Array]:
    """What the past perturbation gains when the wave is displaced from where it now is."""
    shift = carrier.shift
    return lambda time: -carrier.displacement(time, distance, shift - carrier.shift)
