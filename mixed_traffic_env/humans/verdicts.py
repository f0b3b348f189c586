"""Each check's verdict in plain words, for the terminal and the page."""

import math
from dataclasses import dataclass
from textwrap import fill
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from mixed_traffic_env.humans import experiments
from mixed_traffic_env.humans.experiments import RING_DEVIATION, RING_FLOW, RingRun
from mixed_traffic_env.humans.following import Following, follow
from mixed_traffic_env.recordings.speed_field import SpeedField
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

# For each of the `FIGURES`: its title, its unit, and the share by which it may miss the real one.
TITLES = ("speed's deviation", "rms acceleration", "fuel")
UNITS = ("m/s", "m/s²", "g/km")
TOLERANCES = (0.15, 0.20, 0.10)
WAVE_TOLERANCE = 2 / 3.6  # m/s
GROWTH_RANGE = (0.5, 2.0)  # m/s, at the last car of the row
RING_RANGE = (2.0, 4.5)  # m/s
FLOW_TOLERANCE = 0.15
WIDTH = 98  # so that the words also fit a set-up file's comment


class Verdict(NamedTuple):
    """One check, and whether the humans pass it."""

    check: str
    passed: bool
    words: str


@dataclass(frozen=True)
class Validation:
    """What all checks measured. Without a `field`, `following` is None."""

    growth: Array
    ring: RingRun | None
    following: Following | None
    field: SpeedField | None = None

    @property
    def verdicts(self) -> list[Verdict]:
        """Those on the field first."""
        on_field = _on_the_field(self.following) if self.following else []
        return [*on_field, _on_growth(self.growth), *_on_the_ring(self.ring)]

    def headline(self, subject: str) -> str:
        """Say how many checks the humans pass, and name the others."""
        failed = [verdict.check for verdict in self.verdicts if not verdict.passed]
        count = len(self.verdicts)
        passes = f"{subject} pass {count - len(failed)} of {count} checks."
        return f"{passes} They fail: {', '.join(failed)}." if failed else passes

    @property
    def basis(self) -> str:
        """What the verdicts rest on."""
        if not (self.field and self.following):
            return "No field was given, so this says nothing of how they drive in a motorway's jam."
        field, starts = self.field, self.following.starts
        return (
            f"The field's checks rest on {len(starts)} virtual drives that enter {field.name} from "
            f"{starts[0]:,.0f} to {starts[-1]:,.0f} s: one lane of {field.length / 1000:.1f} km, "
            "in smoothed cells. They are a fair test only if the humans were not fitted to that "
            "part."
        )

    def in_words(self, subject: str) -> str:
        """Return the headline, the table and the verdicts, for the terminal."""
        lines = [fill(self.headline(subject), WIDTH), ""]
        if self.following:
            for label, *cells in table(self.following):
                lines.append(f"{label:<36}" + "".join(f"{cell:>9}" for cell in cells))
            lines.append("")
        for check, passed, words in self.verdicts:
            text = f"{'pass' if passed else 'FAIL'}  {check}: {words}"
            lines.append(fill(text, WIDTH, subsequent_indent=" " * 6))
        return "\n".join([*lines, "", fill(self.basis, WIDTH)])


def validate(config: Config, field: SpeedField | None, starts: list[float]) -> Validation:
    """Check the humans of `config`; on a field, behind the drives that enter at `starts`."""
    with tqdm(desc="checking", total=len(starts) + 2, leave=False, disable=None) as bar:
        following = follow(config, field, starts, bar.update) if field else None
        growth = experiments.growth(config)
        bar.update()
        return Validation(growth, experiments.ring(config), following, field)


def table(following: Following) -> list[list[str]]:
    """Return the real and the simulated figures of each car, below a row of headings."""
    rows = [["", *(f"car {car}" for car in following.cars)]]
    for k, (title, unit) in enumerate(zip(TITLES, UNITS, strict=True)):
        for kind, figures in ("real", following.real), ("simulated", following.simulated):
            rows.append([f"{title}, {unit}: {kind}", *(f"{value:#.3g}" for value in figures[k])])
    return rows


def _on_the_field(following: Following) -> list[Verdict]:
    verdicts = []
    for k, misses in enumerate(following.simulated / following.real - 1):
        worst = int(np.abs(misses).argmax())
        words = (
            f"Car {following.cars[worst]} is furthest from the real one: "
            f"{following.simulated[k, worst]:.3g} against {following.real[k, worst]:.3g} "
            f"{UNITS[k]}, or {misses[worst]:+.1%}, where {TOLERANCES[k]:.0%} is allowed."
        )
        verdicts.append(Verdict(TITLES[k], bool(abs(misses[worst]) <= TOLERANCES[k]), words))
    real, simulated = following.wave_speeds
    words = (
        f"Their waves travel at {3.6 * simulated:.1f} km/h and the real ones at {3.6 * real:.1f}; "
        f"they may differ by {3.6 * WAVE_TOLERANCE:g}."
    )
    if math.isnan(real):
        words = "No drive shows waves both on the road and among these humans."
    verdicts.append(Verdict("wave speed", abs(simulated - real) <= WAVE_TOLERANCE, words))
    if following.collisions:
        words = f"They collide behind {following.collisions} of {len(following.starts)} drives."
        verdicts.append(Verdict("collisions", False, words))
    return verdicts


def _on_growth(deviations: Array) -> Verdict:
    first, middle, last = deviations[[0, len(deviations) // 2 - 1, -1]]
    is_concave = 0 < last - middle < middle - first
    if last < GROWTH_RANGE[0]:
        finding = "They are too steady."
    elif last > GROWTH_RANGE[1]:
        finding = "They make too large waves of their own."
    else:
        finding = "It grows concavely." if is_concave else "It does not grow concavely."
    words = (
        f"{finding} The deviation is {first:.2f}, {middle:.2f} and {last:.2f} m/s at cars 1, "
        f"{len(deviations) // 2} and {len(deviations)}; it should grow ever more slowly, to "
        f"{GROWTH_RANGE[0]:g} to {GROWTH_RANGE[1]:g} m/s."
    )
    passed = is_concave and GROWTH_RANGE[0] <= last <= GROWTH_RANGE[1]
    return Verdict("behind a steady leader", bool(passed), words)


def _on_the_ring(ring: RingRun | None) -> list[Verdict]:
    if ring is None:
        return [Verdict("waves on the ring", False, "Their gaps are too long to fit on the ring.")]
    waves = (
        f"Their speeds deviate by {ring.deviation:.2f} m/s and real ones by {RING_DEVIATION[0]:g} "
        f"to {RING_DEVIATION[1]:g}; {RING_RANGE[0]:g} to {RING_RANGE[1]:g} passes."
    )
    miss = ring.flow / np.clip(ring.flow, *RING_FLOW) - 1
    flow = (
        f"They carry {ring.flow:,.0f} cars an hour and real ones {RING_FLOW[0]:,.0f} to "
        f"{RING_FLOW[1]:,.0f}: {miss:+.0%}, where {FLOW_TOLERANCE:.0%} is allowed."
    )
    return [
        Verdict("waves on the ring", RING_RANGE[0] <= ring.deviation <= RING_RANGE[1], waves),
        Verdict("flow on the ring", bool(abs(miss) <= FLOW_TOLERANCE), flow),
    ]
