import math
import subprocess

import numpy as np
import pytest
from fixed_point_cycles import measure
from support import STRICT_C, compile_and_run, needs_uno

from firmware_bridge.errors import ExportError
from firmware_bridge.export.fixed_point import Converters, fixed_header, scale
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

UBSAN = [*STRICT_C, "-Wconversion", "-fsanitize=undefined", "-fno-sanitize-recover=all"]
CXX = ["c++", "-x", "c++", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic"]
HEATER = Pid(0.25, 0.0, 255.0), (8, 0.4, 40, 0.5, 0.3, 10)
RUN = """{
    NAME_t pid;
    long start, count;
    unsigned setpoint, measured;
    if (scanf("%ld %ld", &start, &count) != 2) return 1;
    NAME_start(&pid, (int32_t)start);
    while (count-- && scanf("%u %u", &setpoint, &measured) == 2) {
        const long output = NAME_step(&pid, (uint16_t)setpoint, (uint16_t)measured);
        printf("%ld %d %ld\\n", output, pid.fault, (long)pid.integral);
    }
}"""


def build(law, gains, converters, name="c", safe_output=0.0):
    handover = Handover(law, gains, safe_output, name, ["*/ #error"])
    scaled = scale(handover, converters)
    return scaled, fixed_header(handover, scaled)


def run_c(folder, jobs, compiler=UBSAN):
    """A job is a header, a starting output and pairs of counts. Prefixes are c0, c1 and so on."""
    body = "".join(RUN.replace("NAME", f"c{n}") for n in range(len(jobs)))
    source = "".join(header * 2 for header, _, _ in jobs)
    stdin = " ".join(
        str(n) for _, start, pairs in jobs for n in (start, len(pairs), *np.ravel(pairs))
    )
    rows = compile_and_run(
        folder, f"#include <stdio.h>\n{source}int main(void) {{{body} return 0; }}", stdin, compiler
    )
    return np.split(rows, np.cumsum([len(pairs) for _, _, pairs in jobs])[:-1])


def run_twin(scaled, start, pairs):
    law, rows = scaled.law, []
    state = law.start(scaled.gains, 0.0, start * law.output_step)
    for pair in law.sensor_low + law.sensor_step * np.array(pairs):
        output, state = law.step(scaled.gains, state, *pair)
        rows.append([round(output / law.output_step), 0, state[0]])
    return np.array(rows)


def random_controller(rng, name):
    def spread(low, high):
        return 10 ** rng.uniform(low, high)

    high, span = spread(-1, 4), spread(-2, 3)
    kp, ti = rng.choice([-1, 1]) * spread(-2, 3) * high / span, spread(-1, 5)
    td = rng.choice([0, spread(-1, 3)])
    gains = kp, kp / ti * (rng.random() < 0.8), kp * td, td * rng.choice([0, 0.1, 2])
    gains += rng.choice([0, 1, rng.random()]), ti * spread(-2, 0.5)
    counts = int(rng.choice([1, 255, 1000, 1023, 4095, 32768, 65535]))
    converters = Converters(-span / 3, span, counts, rng.choice([None, 1, 1000, 65535]))
    return build(Pid(1.0, high * rng.choice([0, -1, -0.3]), high), gains, converters, name)


def extremes(rng, top):
    """Every corner, held and alternating, then anything, then small errors."""
    corners = np.array([(0, top), (top, 0), (0, 0), (top, top)])
    near = np.clip(top // 2 + rng.integers(-2, 3, (40, 2)), 0, top)
    held = np.repeat(rng.permutation(corners), 30, axis=0)
    return np.vstack(
        [near[:1], near, held, rng.choice(corners, 40), rng.integers(0, top + 1, (30, 2))]
    )


def test_random_gains_at_the_extremes_pass_ubsan_and_equal_the_twin_bit_for_bit(tmp_path):
    rng, jobs, scalings = np.random.default_rng(0), [], []
    while len(jobs) < 40:
        try:
            scaled, header = random_controller(rng, f"c{len(jobs)}")
        except ExportError:
            continue
        start = int(rng.choice([-(2**31), 0, scaled.law.output_max // 2, 2**31 - 1]))
        jobs.append((header, start, extremes(rng, int(scaled.law.sensor_max))))
        scalings.append(scaled)
    for scaled, (_, start, pairs), rows in zip(scalings, jobs, run_c(tmp_path, jobs), strict=True):
        assert rows.tolist() == run_twin(scaled, start, pairs).tolist()
        assert np.abs(rows[:, 2]).max() < 2**29  # The scaling left room: the guard never bound.


@pytest.mark.parametrize("sign", [1, -1])
def test_cxx_gives_the_kernels_closed_loop_which_follows_float_through_saturation(tmp_path, sign):
    law, gains = HEATER[0], (*np.multiply(sign, HEATER[1][:3]), *HEATER[1][3:])
    scaled, header = build(law, gains, Converters(-128, 128 - 1 / 256), "c0")
    plant = sample(parse_plant(f"{sign}*exp(-3*s)/((90*s+1)*(6*s+1))"), law.period)
    scenario = Stimulus(sign * 100.0, 0.0, 200.0, 100.0)
    fixed = Loop.linear(scaled.law, plant).trace(np.array(scaled.gains), scenario, 1500)
    exact = Loop.linear(law, plant).trace(np.array(gains), scenario, 1500)
    assert np.sum(fixed.output == 255) > 100
    assert fixed.measured == pytest.approx(exact.measured, abs=0.02)

    pairs = np.rint(256 * (128 + np.column_stack([fixed.setpoint, fixed.measured]))).astype(int)
    (rows,) = run_c(tmp_path, [(header, 100, pairs)], CXX)
    assert rows[:, 0].tolist() == fixed.output.tolist()


def test_small_increments_add_up_in_both_directions(tmp_path):
    law, gains = Pid(1.0, -32767.0, 32767.0), (0, 33 / 32768, 0, 0, 1, 1)
    jobs = [
        (build(law, gains, Converters(0, 65535), f"c{n}")[1], 0, [(500 + error, 500)] * 1001)
        for n, error in enumerate((100, -100))
    ]
    assert [rows[-1, 0] for rows in run_c(tmp_path, jobs)] == pytest.approx([100.7, -100.7], abs=1)


def test_it_starts_without_a_bump_and_a_reading_out_of_range_leaves_no_trace(tmp_path):
    good = [(700, 700), (705, 700), (705, 701)]
    jobs = [
        (build(*HEATER, Converters(0, 300, 1023), f"c{n}", safe_output=7)[1], 90, pairs)
        for n, pairs in enumerate((good, [(0, 1024), *good[:2], (65535, 0), good[2]]))
    ]
    clean, disturbed = run_c(tmp_path, jobs)
    assert clean[0, 0] == 90
    assert disturbed[[1, 2, 4]].tolist() == clean.tolist()
    assert disturbed[[0, 3], :2].tolist() == [[7, 1], [7, 1]]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("wild", [[850], [200, 850], [850, 0]])
def test_a_wild_first_reading_leaves_no_trace(tmp_path, wild, sign):
    gains = (*np.multiply(sign, [2, 0.4, 4]), *HEATER[1][3:])
    scaled, header = build(HEATER[0], gains, Converters(0, 102.3, 1023), "c0")
    good = [(500, 200 + 3 * row) for row in range(30)]
    (rows,) = run_c(tmp_path, [(header, 90, [(500, reading) for reading in wild] + good)])
    assert rows[len(wild) :].tolist() == run_twin(scaled, 90, good).tolist()


def test_setpoints_become_counts_and_a_slow_loop_is_noticed(tmp_path):
    source = f"""#include <stdio.h>\n{build(*HEATER, Converters(-50, 450, 1023))[1]}
    int main(void) {{
        printf("%d %d %d ", C_COUNTS(-60), C_COUNTS(200.1), C_COUNTS(1e9));
        printf("%d %d %d", c_on_time(25000), c_on_time(260000), c_on_time(2500000));
    }}"""
    assert compile_and_run(tmp_path, source).tolist() == [[0, 512, 1023, 0, 1, 0]]


@pytest.mark.parametrize(
    ("limits", "counts", "expected"),
    [
        ((0, 255), None, (0, 255)),
        ((0, 1), None, (0, 1000)),
        ((-12, 12), None, (-1200, 1200)),
        ((1000, 2000), None, (1000, 2000)),
        ((-5, 10), 255, (-127, 255)),
    ],
)
def test_output_counts_keep_their_zero_and_stay_within_the_limits(limits, counts, expected):
    law = build(Pid(1.0, *limits), HEATER[1], Converters(0, 1, 1023, counts))[0].law
    assert (law.output_min, law.output_max) == expected


@pytest.mark.parametrize(
    ("law", "gains", "remedy"),
    [
        (Pid(1, -math.inf, math.inf), HEATER[1], "--limits"),
        (HEATER[0], (1e7, 0, 0, 0, 1, 1), "Narrow --sensor-range"),
        (HEATER[0], (1, 1e-11, 0, 0, 1, 1), "ki is too small"),
        (HEATER[0], (1, -1, 0, 0, 1, 1), "differ in sign"),
        (HEATER[0], (1, 1, 0, 0, 2, 1), "b from 0 to 1"),
        (Pid(1e-7, 0, 1), (1, 1e5, 0, 0, 1, 1e-5), "microseconds"),
    ],
)
def test_what_cannot_be_scaled_is_refused(law, gains, remedy):
    with pytest.raises(ExportError, match=remedy):
        build(law, gains, Converters(0, 300))


@needs_uno
def test_the_uno_with_its_16_bit_int_equals_the_twin_and_beats_float(tmp_path):
    scaled, header = build(*HEATER, Converters(0, 300, 1023), "fixed")
    pairs = extremes(np.random.default_rng(0), 1023)
    outputs, cycles, float_cycles = measure(*HEATER, Converters(0, 300, 1023), pairs).T
    assert outputs.tolist() == run_twin(scaled, 0, pairs)[:, 0].tolist()
    assert cycles.max() < float_cycles.min() and cycles.mean() < float_cycles.mean() / 2

    (tmp_path / "use.c").write_text(
        f"{header}long use(fixed_t *p, int y) {{ return fixed_step(p, FIXED_COUNTS(60.5), y); }}"
    )
    command = ["avr-gcc", "-mmcu=atmega328p", *STRICT_C[1:], "-Os", "-S", "-o-", "use.c"]
    assembly = subprocess.check_output(command, cwd=tmp_path, text=True)
    assert "sf3" not in assembly and "di3" not in assembly  # No float or 64-bit helpers.


@pytest.mark.parametrize("compiler", [UBSAN, CXX], ids=["c", "c++"])
def test_a_relay_in_integers_pulses_for_its_share_in_the_middle_of_each_window(tmp_path, compiler):
    handover = Handover(Pid(1.0, -50.0, 150.0), HEATER[1], 0.0, "c", (), relay_period=10.0)
    header = fixed_header(handover, scale(handover, Converters(0, 100, 1023, 1500)))
    source = """#include <stdio.h>
    int main(void) {
        static c_relay_t relay;
        static const int32_t outputs[] = {100, 100, 1500, INT32_MAX, -500, INT32_MIN, 1500};
        for (int k = 0; k < 7000; k++)
            printf("%d\\n", c_relay(&relay, k < 6500 ? outputs[k / 1000] : -500, k ? 10000 : 0));
    }"""
    windows = compile_and_run(tmp_path, header + source, "", compiler).reshape(7, 1000)
    assert windows.mean(axis=1) == pytest.approx([0.3, 0.3, 1, 1, 0, 0, 0.5], abs=0.002)
    assert np.flatnonzero(windows[1]).mean() == pytest.approx(500, abs=1)
    assert "float" not in header[header.index("#ifndef C_RELAY_H") :]
