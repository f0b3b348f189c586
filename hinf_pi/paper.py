"""`hinf-pi paper`: the two cases of Li, Wang, Li and Li, and their figures."""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from hinf_pi.algorithm import LearningError, Status
from hinf_pi.learning import learn
from hinf_pi.models.linear import initial_gain
from hinf_pi.models.step import Timing
from hinf_pi.models.traffic import PAPER_RADIUS, Traffic
from hinf_pi.options import Options
from hinf_pi.policy.claim import up
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.quadratic.designs import rules_for
from hinf_pi.quadratic.steps import RiccatiSteps
from hinf_pi.runs import Run, run_certified
from hinf_pi.sos.run import run_sos
from mixed_traffic_env import Config, Episode, drawing, make_config, rollout
from mixed_traffic_env.episodes.metrics import attenuation
from mixed_traffic_env.road.observations import STATE
from mixed_traffic_env.support.files import check_writable, write_whole
from mixed_traffic_env.support.numerics import Array


class Signal(NamedTuple):
    """One reading of the paper's test signal, and the seconds of it that its figure shows."""

    head: str
    formula: str
    shown: float
    file: str


SIGNALS = (
    Signal("sine", "w = 5 sin(2 pi t / 20)", 60.0, "paper-sine.png"),
    Signal("paper", "w = 5 sin(20 t / pi), as printed", 10.0, "paper-literal.png"),
)
SHOWN_ITERATIONS = (0, 1, 2, 5, 20)
ITERATIONS_FOR_15 = 50
MEASURED_SECONDS = 100.0
DT, QUICK_DT = 0.01, 0.05  # s; so short that the feedback is as good as continuous
SEED = 1_000_000


def reproduce(out: Path, quick: bool, progress: bool) -> Iterator[str]:
    """Write each figure into `out` as soon as it can be drawn, and yield what there is to say.

    With `quick`, the small case has a quadratic V in place of the quartic one.
    """
    check_writable(out / SIGNALS[0].file)
    ideal: dict[str, Any] = {
        "ideal": True,
        "dt": QUICK_DT if quick else DT,
        "duration": MEASURED_SECONDS,
    }
    yield from _fifteen(make_config("paper-15", head="sine", **ideal), out, progress)

    config = make_config(**ideal)
    yield f"3 vehicles: Algorithm 1 with a {'quadratic' if quick else 'quartic'} V."
    with threadpool_limits(1, "blas"):
        run, laws = (_quadratic_run if quick else _quartic_run)(config, progress)
    yield f"3 vehicles: gamma {up(run.history[0], 4)} to {up(run.best.gamma, 4)}. {run.message}"
    if len(run.iterates) > 1:
        yield from _three(config, run, laws, out)
    if run.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if not run.complete:
        raise LearningError(f"the run with 3 vehicles was cut short. {run.message}")


def _quartic_run(config: Config, progress: bool) -> tuple[Run, Any]:
    """Return the run on the paper's quintic model, and all its laws as one, with an input each."""
    options = Options(degree=4, basis="paper", fit="quintic", progress=progress)
    run = run_sos(Traffic.from_config(config), options)
    inputs = [iterate.control.inputs[0] for iterate in run.iterates]
    return run, PolynomialLaw(inputs, run.best.control.region)


def _quadratic_run(config: Config, progress: bool) -> tuple[Run, Any]:
    traffic = Traffic.from_config(config)
    steps = RiccatiSteps(traffic, PAPER_RADIUS, rules_for(traffic, Timing.of(config), Options()))
    run = run_certified(steps, initial_gain(traffic), Options(progress=progress))
    return run, LinearLaw(np.vstack([iterate.control for iterate in run.iterates]))


@dataclass(frozen=True)
class _OneLawEach:
    """Drives episode i of a batch with input i of `laws`."""

    laws: Any
    config: Config

    def predict(self, observation: Array, **unused: Any) -> tuple[Any, None]:
        return self.config.to_action(self.laws(observation[STATE]).diagonal()[:, None]), None


def _three(config: Config, run: Run, laws: Any, out: Path) -> Iterator[str]:
    columns = {"gamma of the attenuation step": list(run.history)}
    for signal in SIGNALS:
        road = config.replace(head=signal.head)
        episodes = rollout(road, _OneLawEach(laws, road), [SEED] * len(run.iterates))
        humans = rollout(road, None, [SEED])[0]
        yield _save(_four_panels(signal, humans, episodes), out / signal.file)
        columns[f"measured, {signal.formula}"] = list(map(attenuation, episodes))

    figure = Figure((6.5, 3.4), layout="constrained")
    ax = figure.subplots()
    for (label, values), marker in zip(columns.items(), "os^", strict=True):
        ax.plot(values, marker=marker, markersize=4, label=label)
        shown = ", ".join(f"{i}: {up(values[i], 4)}" for i in SHOWN_ITERATIONS if i < len(values))
        yield f"  {label}, by iteration: {shown}"
    ax.set(xlabel="outer iteration", ylabel="attenuation", xticks=range(0, len(run.iterates), 2))
    ax.set_ylim(0)
    ax.legend(frameon=False)
    yield _save(figure, out / "paper-iterations.png")


def _four_panels(signal: Signal, humans: Episode, episodes: list[Episode]) -> Figure:
    figure, last = Figure((9, 5.6), layout="constrained"), len(episodes) - 1
    figure.suptitle(f"3 vehicles, {signal.formula}")
    axes = figure.subplots(2, 2).ravel()
    _speeds(humans, axes[0], "(a) all humans")
    _speeds(episodes[1], axes[1], "(b) after 1 iteration")
    _speeds(episodes[last], axes[2], f"(c) after {last} iterations")
    shown, ratio = sorted({min(i, last) for i in SHOWN_ITERATIONS}), axes[3]
    for i, colour in zip(
        shown, colormaps["viridis"](np.linspace(0.85, 0, len(shown))), strict=True
    ):
        episode = episodes[i]
        energy = np.cumsum(episode.disturbance[1:] ** 2) * episode.config.dt
        so_far = np.sqrt(np.cumsum(-episode.reward[1:]) / energy)  # |z| / |w| over [0, t]
        ratio.plot(episode.time[1:], so_far, color=colour, label=str(i))
    ratio.set(title="(d) measured attenuation up to time t", xlabel="time (s)", ylabel="|z| / |w|")
    ratio.set_ylim(0, 1.45 * ratio.get_ylim()[1])
    ratio.legend(title="iterations", ncols=5, frameon=False, loc="upper right", columnspacing=1)
    for ax in axes:
        ax.set_xlim(0, signal.shown)
    return figure


def _fifteen(config: Config, out: Path, progress: bool) -> Iterator[str]:
    yield "15 vehicles: Algorithm 1 with a quadratic V."
    result = learn(config, method="paper", iterations=ITERATIONS_FOR_15, progress=progress)
    humans, mixed = (rollout(config, driver, [SEED])[0] for driver in (None, result.policy))
    yield (
        f"15 vehicles: gamma {up(result.history[0], 4)} to {up(result.gamma, 4)}, measured "
        f"{attenuation(mixed):.4f}. {result.message}"
    )
    figure = Figure((9, 3.2), layout="constrained")
    left, right = figure.subplots(1, 2)
    _speeds(humans, left, "15 humans")
    _speeds(mixed, right, f"5 CAVs, after {len(result.history) - 1} iterations")
    yield _save(figure, out / "paper-15.png")
    if result.interrupted:
        raise KeyboardInterrupt


def _speeds(episode: Episode, ax: Axes, title: str) -> None:
    drawing.speeds(episode, ax).set(title=title, ylim=(8.5, 23))
    ax.legend(loc="upper right", ncols=3, frameon=False)


def _save(figure: Figure, path: Path) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    write_whole(path, image.getvalue())
    return f"Wrote {path}."
