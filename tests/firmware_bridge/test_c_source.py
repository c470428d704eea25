"""Finding the function and the tunables in the user's C, and writing numbers back. Nothing runs."""

import math
import random
from contextlib import suppress

import pytest

from firmware_bridge.c_code.sources import read_sources, step_function, units_among
from firmware_bridge.c_code.tunables import find_tunables, with_values
from firmware_bridge.errors import LawError
from firmware_bridge.user_file import UserFile

SOURCE = """\
#include <stdint.h>
// #define KP 9.0f is the old value, für 20 °C.
#define KP (2.0f) /* the gain */
#define KI Q15(0.25)
#define SHIFT 0x10u
static const char *name = "float lag = 7;";
double bias = 1, lag=-3, rest = 2e-1;
uint8_t duty = 200;
pid_t pid = {.kd = 0.5, .limit = 12};
static int16_t regulate(const int16_t setpoint, unsigned int measured)
{
    for (int lag = 0; lag < 3; lag++) bias = 0;
    return KP * (setpoint - measured);
}
"""
NAMES = "KP", "KI", "SHIFT", "bias", "lag", "rest", "duty", "kd", "limit"


def found(text, *asked):
    return find_tunables([UserFile("pid.c", text)], asked)


def test_each_way_to_write_a_number_is_found_with_its_type():
    assert [(each.present, each.is_integer) for each in found(SOURCE, *NAMES)] == [
        *[(2, False), (0.25, False), (16, True), (1, False), (-3, False), (0.2, False)],
        *[(200, True), (0.5, False), (12, True)],
    ]
    duty, gain = found(SOURCE, "duty=0.5:1000", "KP")
    assert (duty.low, duty.high, gain.high, gain.place) == (1, 255, math.inf, "pid.c, line 3")
    function = step_function([UserFile("pid.c", SOURCE)], "regulate")
    assert function.argument_types == ("const int16_t", "unsigned int")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_only_the_tuned_numbers_change_in_a_file_however_it_was_saved(encoding, newline, tmp_path):
    def saved(text):
        return text.replace("\n", newline).encode(encoding)

    (tmp_path / "pid.c").write_bytes(saved(SOURCE))
    files = read_sources([tmp_path / "pid.c"])
    tunables = find_tunables(files, NAMES)
    (tuned,) = with_values(files, tunables, [1e-5, 0.5, 255, 1, -4, 0.2, 17, 2, 13])
    expected = SOURCE.replace("(2.0f)", "(1e-05f)").replace("(0.25)", "(0.5)")
    expected = expected.replace("0x10u", "0xffu").replace("lag=-3", "lag=-4.0")
    expected = expected.replace("= 200", "= 17").replace("0.5, .limit = 12", "2.0, .limit = 13")
    assert tuned.text.encode(tuned.encoding) == saved(expected)


@pytest.mark.parametrize(
    ("text", "asked", "message"),
    [
        ("#define KP (0.5 * 128)", "KP", "is not set to a number"),
        ("#if A\n#define KP 1\n#else\n#define KP 2\n#endif", "KP", "line 2 and in pid.c, line 4"),
        ("#define KP 1.0", "KP=3:1", "LOW:HIGH"),
        ("#define KP 1.0", "KP=a:inf", "LOW:HIGH"),
        ("#define KP 1.0", "K.*", "no name in C"),
    ],
)
def test_a_tunable_that_cannot_be_tuned_is_refused(text, asked, message):
    with pytest.raises(LawError, match=message):
        found(text, asked)


def test_a_function_of_another_form_is_refused_with_those_that_would_do():
    text = "float step(pid_t *pid, float error) {}\nint loop2(int a, int b) { if (a) {} }"
    with pytest.raises(LawError, match=r"no function step .* These take two numbers: loop2\."):
        step_function([UserFile("pid.c", text)], "step")


def test_included_files_are_read_but_not_compiled_by_themselves(tmp_path):
    (tmp_path / "lib").mkdir()
    texts = {"glue.c": '#include "pid.c"', "pid.c": "#include <gains.h>\n#include <math.h>"}
    for name, text in (texts | {"lib/gains.h": "#define KP 1", "lib/filter.c": ""}).items():
        (tmp_path / name).write_text(text)
    files = read_sources([tmp_path / "glue.c", tmp_path / "lib/filter.c"])
    assert [file.name for file in files] == ["glue.c", "lib/filter.c", "pid.c", "lib/gains.h"]
    assert [file.name for file in units_among(files)] == ["glue.c", "lib/filter.c"]


def test_too_much_source_is_refused(tmp_path):
    (tmp_path / "big.c").write_bytes(b" " * 1_000_001)
    with pytest.raises(LawError, match="limit of 1 MB"):
        read_sources([tmp_path / "big.c"])
    for at in range(102):
        (tmp_path / f"{at}.h").write_text(f'#include "{at + 1}.h"')
    with pytest.raises(LawError, match="over 100 files"):
        read_sources([tmp_path / "0.h"])


@pytest.mark.parametrize("name", ["../pid.c", "/etc/pid.c", "a\\b.c", ""])
def test_a_stored_name_cannot_leave_its_folder(name):
    with pytest.raises(LawError, match="cannot name"):
        UserFile(name, "")


def test_damaged_source_gives_no_traceback_and_what_is_written_is_read_back():
    rng, pieces, read = random.Random(27), [*"(){};=,.\"'/*#\\\n-0x9ef", "KP", "/*", "lag"], 0
    for _ in range(1500):
        text = SOURCE
        for _ in range(rng.randint(1, 6)):
            at = rng.randrange(len(text))
            text = (
                text[:at] + rng.choice(pieces) * rng.randint(0, 2) + text[at + rng.randint(0, 3) :]
            )
        files, asked = [UserFile("pid.c", text)], rng.sample(NAMES, 2)
        with suppress(LawError):
            step_function(files, "regulate")
            tunables, values = find_tunables(files, asked), [rng.randint(1, 99) for _ in asked]
            again = find_tunables(with_values(files, tunables, values), asked)
            assert [each.present for each in again] == values
            read += 1
    assert read > 300
