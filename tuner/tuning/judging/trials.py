"""The steps, loads and profiles that a controller is tried on, and how long each must run."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from tuner.errors import InputError
from tuner.loop.settling import MAX_HORIZON
from tuner.loop.simulation import Scenario
from tuner.results.requirements import Profile, Requirements, check_limits
from tuner.tuning.judging.limits import SETTLING_BAND
from tuner.tuning.judging.study import Site, Study, Trial

NOISE_ROWS = 8192


class TrialMaker:
    """The same seed gives the same noise, so that every candidate meets the same."""

    def __init__(self, asked: Requirements, period: float, seed: int = 0) -> None:
        self._asked, self._period, self._rng = asked, period, np.random.default_rng(seed)
        self._low, self._high = check_limits(asked.limits)

    def usual(self, sites: list[Site], from_site_to_site: bool, varied: bool) -> Iterator[Trial]:
        """For one plant. `varied` adds smaller ones the other way, lest rules neglect them."""
        asked = self._asked
        if from_site_to_site:
            for lower, upper in pairwise(sites):
                yield self.step(lower, upper.point.output - lower.point.output)
                yield self.step(upper, lower.point.output - upper.point.output)
        for index, site in enumerate(sites):
            way = (-1) ** index
            if not from_site_to_site:
                yield self.step(site, asked.step)
            yield self.load(site, way * (asked.load or 1.0))
            if varied and asked.load:
                small = 0.25 * asked.step * (way if from_site_to_site else -1)
                yield self.step(site, small)._replace(main=False)
                yield self.load(site, -0.4 * way * asked.load)._replace(main=False)

    def step(self, site: Site, size: float, room: float = 1.0) -> Trial:
        """Unless the limits would hold `room` times as much, it goes the other way or less far."""
        dynamics, point = site
        # At a limit, equations with a clamp seem to hold any output at all.
        edge = 0.01 * min(point.input - self._low, self._high - point.input, 1e300) * (room > 1)
        for step in (way * size / 2**halved for halved in range(12) for way in (1, -1)):
            if self._low + edge <= dynamics.input_after(point, room * step) <= self._high - edge:
                needed = dynamics.input_after(point, step)
                scenario = Scenario(point.output + step, 0.0, needed, point.input)
                return Trial("setpoint", site, self._noisy(scenario), step)
        raise InputError(f"{site.name} has no room for a setpoint step. Widen --limits.")

    def load(self, site: Site, size: float) -> Trial:
        """Likewise. It takes at most four fifths of the controller's room to oppose it."""
        point = site.point
        if self._asked.load is None:
            return Trial("load", site, Scenario(0.0, 1.0, -1.0), 1.0)
        room = {1: point.input - self._low, -1: self._high - point.input}
        way = int(math.copysign(1, size))
        way = way if room[way] >= min(1.25 * abs(size), room[-way]) else -way
        load = way * min(abs(size), 0.8 * room[way])
        scenario = Scenario(point.output, load, point.input - load, point.input)
        return Trial("load", site, self._noisy(scenario), load)

    def profile(self, site: Site, profile: Profile) -> Trial:
        times = (np.array(profile.time) - profile.time[0]) / self._period
        if not 2 <= times[-1] <= MAX_HORIZON:
            raise InputError(
                f"The profile lasts {times[-1]:.3g} periods, and must last from 2 to "
                f"{MAX_HORIZON:,}. Check that its times are in seconds, or change --period."
            )
        setpoints = site.point.output + np.array(profile.setpoint) - profile.setpoint[0]
        values = np.column_stack([setpoints, profile.load or np.zeros(len(times))])
        # Each step belongs to the last point at or before it.
        firsts = np.ceil(times - 1e-9)
        at = np.flatnonzero(np.diff(firsts) > 0)
        slopes = (values[at + 1] - values[at]) / (times[at + 1] - times[at])[:, None]
        starts = values[at] + slopes * (firsts - times)[at, None]
        later = np.column_stack([firsts[at], starts, slopes])
        scenario = Scenario(site.point.output, 0.0, site.point.input, site.point.input, later)
        return Trial("profile", site, self._noisy(scenario), 1.0, steps=int(firsts[-1]))

    def _noisy(self, scenario: Scenario) -> Scenario:
        if not (self._asked.noise and self._asked.load):
            return scenario
        return scenario._replace(noise=self._rng.normal(0, self._asked.noise, NOISE_ROWS))


def widest_steps(study: Study, gains: np.ndarray, hint: int) -> list[Trial]:
    """Up and down the setpoints' whole range, or as far as the limits leave room for."""
    sites = [site for site in study.sites if site.dynamics is study.nominal.dynamics]
    spread = sites[-1].point.output - sites[0].point.output
    size, room = (spread, 1.0) if spread else (3 * study.requirements.step, 1.25)
    maker = TrialMaker(study.requirements, study.period)
    steps = [maker.step(sites[0], size, room), maker.step(sites[-1], -size, room)]
    return timed(study, steps, gains, hint)


def timed(study: Study, trials: list[Trial], gains: np.ndarray, hint: int) -> list[Trial]:
    """Each with steps enough for these PID gains, and others like them, to come to rest."""
    wait = math.ceil(1.5 * (study.requirements.max_settling_time or 0) / study.period)

    def steps(trial: Trial) -> int:
        least = max(32, min(wait, MAX_HORIZON, 64 * hint) * (trial.goal == "setpoint"))
        return max(3 * _busy_steps(study, trial, gains, hint) // 2, least)

    return [trial if trial.steps else trial._replace(steps=steps(trial)) for trial in trials]


def _busy_steps(study: Study, trial: Trial, gains: np.ndarray, hint: int) -> int:
    """Until the response is quiet. If these gains run away or swing, a guess that suits others."""
    loop, calm = study.loop(study.problem.law, trial), trial.scenario._replace(noise=np.zeros(1))
    busy = min(2 * hint, MAX_HORIZON // 2)
    for factor in (4, 16, 64):
        sketch = loop.sketch(gains, calm, min(factor * hint, MAX_HORIZON))
        error = sketch.error
        if not np.abs(error).max() < 1e100:
            break
        late, peak = error[-len(error) // 4 :], np.abs(error).max()
        if np.ptp(late) <= 0.2 * peak:
            # What friction or a sensor's steps leave for good is no reason to wait longer.
            outside = np.abs(error - late.mean()) > SETTLING_BAND * peak + np.ptp(late)
            busy = sketch.stride * int(np.flatnonzero(outside).max(initial=0))
            if abs(late.mean()) <= 0.01 * peak or not study.problem.integrates:
                break
    return busy
