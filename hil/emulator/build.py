"""Compiling the board library for this computer, an AVR or a Cortex-M4. Builds are kept."""

import hashlib
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path

import firmware_bridge
from firmware_bridge.errors import PortError
from firmware_bridge.messages import option

HERE = Path(__file__).parent
LIBRARY = Path(firmware_bridge.__file__).parent / "library"
SOURCES = sorted((LIBRARY / "src").glob("*.c"))

AVR_BOARDS = {
    "uno": ("standard", "-mmcu=atmega328p", "-DARDUINO_AVR_UNO"),
    "mega": ("mega", "-mmcu=atmega2560", "-DARDUINO_AVR_MEGA2560"),
    "leonardo": ("leonardo", "-mmcu=atmega32u4", "-DUSB_VID=0x2341", "-DUSB_PID=0x8036"),
}
"""For each AVR board: its pin variant in the Arduino core, then its compiler flags."""

_ARDUINO = Path(os.environ.get("ARDUINO_AVR", "/usr/share/arduino/hardware/arduino/avr"))
_UNO_PACKAGES = "gcc-avr avr-libc arduino-core-avr libsimavr-dev libelf-dev"
_ARM_PACKAGES = "qemu-system-arm gcc-arm-none-eabi libnewlib-arm-none-eabi"
_SHARED = ["-O2", "-shared", "-fPIC", f"-I{LIBRARY / 'src'}"]


def host_library() -> Path:
    if not shutil.which("cc"):
        raise PortError("The emulator needs a C compiler named cc. Install gcc or clang.")
    # Without fused multiply-add, the floats are an Uno's, bit for bit.
    flags: list[str | Path] = [
        "cc",
        "-std=c99",
        "-ffp-contract=off",
        *_SHARED,
        HERE / "host.c",
        *SOURCES,
        "-lm",
    ]
    return _built("host.so", "", lambda out: _run(*flags, "-o", out))


def cortex_firmware() -> Path:
    if not (shutil.which("arm-none-eabi-gcc") and shutil.which("qemu-system-arm")):
        raise PortError(
            f"{option('mcu', 'cortex-m4')} needs QEMU and ARM's gcc. On Debian: apt-get install "
            f"{_ARM_PACKAGES}"
        )
    flags: list[str | Path] = [
        *(
            "arm-none-eabi-gcc",
            "-mcpu=cortex-m4",
            "-mthumb",
            "-mfloat-abi=hard",
            "-mfpu=fpv4-sp-d16",
        ),
        *("-std=c99", "-O2", "-ffp-contract=off", f"-I{LIBRARY / 'src'}"),
        *("-nostartfiles", "--specs=nano.specs", "--specs=nosys.specs", "-Wl,--entry=start"),
        "-Wl,--section-start=.vectors=0,-Tdata=0x20000000,--defsym=stack_top=0x20100000",
        *(HERE / "cortex_m4.c", HERE / "host.c", *SOURCES),
        "-lm",
    ]
    return _built("cortex-m4.elf", "", lambda out: _run(*flags, "-o", out))


def uno_library() -> Path:
    headers = (Path(root, "include/simavr") for root in ("/usr", "/usr/local", "/opt/homebrew"))
    include = next((folder for folder in headers if folder.is_dir()), None)
    if not (include and shutil.which("cc") and shutil.which("avr-g++") and _ARDUINO.is_dir()):
        raise PortError(
            f"{option('mcu', 'uno')} needs the AVR tools. On Debian: apt-get install gcc "
            f"{_UNO_PACKAGES}"
        )
    flags: list[str | Path] = ["cc", *_SHARED, f"-I{include}", HERE / "uno.c", "-lsimavr", "-lelf"]
    return _built("uno.so", "", lambda out: _run(*flags, "-o", out))


def uno_firmware(sketch: Path, defines: Mapping[str, float] = {}, board: str = "uno") -> Path:
    """The sketch as an ELF file, with Arduino's own core and the board's flags."""
    core, (variant, *own) = _ARDUINO / "cores" / "arduino", AVR_BOARDS[board]
    common = [
        *(*own, "-DF_CPU=16000000L", "-DARDUINO=10819"),
        *("-Os", "-ffunction-sections", "-fdata-sections"),
        *(f"-I{folder}" for folder in (core, _ARDUINO / "variants" / variant, LIBRARY / "src")),
    ]
    cxx = ["avr-g++", *common, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]

    def build_core(out: Path) -> None:
        _run("avr-gcc", *common, "-std=gnu11", "-c", *core.glob("*.c"), *SOURCES, folder=out.parent)
        _run(*cxx, "-DDECIMAL_DIG=__DECIMAL_DIG__", "-c", *core.glob("*.cpp"), folder=out.parent)
        _run("avr-ar", "rcs", out, *out.parent.glob("*.o"))

    def build_sketch(out: Path) -> None:
        archive = _built("core.a", board, build_core)
        flags = [f"-D{name}=((float){value!r})" for name, value in defines.items()]
        _run(
            *cxx,
            *flags,
            "-x",
            "c++",
            sketch,
            "-x",
            "none",
            archive,
            "-Wl,--gc-sections",
            "-lm",
            "-o",
            out,
        )

    return _built("sketch.elf", sketch.read_text("utf-8") + repr(defines) + board, build_sketch)


def _built(name: str, more: str, build: Callable[[Path], None]) -> Path:
    files = [*sorted((LIBRARY / "src").iterdir()), *sorted(HERE.glob("*.[ch]")), Path(__file__)]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in files) + more.encode())
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "loop-tuner"
    target = cache / f"{digest.hexdigest()[:16]}-{name}"
    if not target.exists():
        try:
            cache.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=cache) as folder:
                build(Path(folder) / name)
                (Path(folder) / name).replace(target)
        except OSError as error:
            raise PortError(f"Cannot build in {cache}: {error}. Set XDG_CACHE_HOME.") from None
    return target


def _run(*command: str | Path, folder: Path | None = None) -> None:
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        is_arm = "arm" in str(command[0])
        mcu, packages = ("cortex-m4", _ARM_PACKAGES) if is_arm else ("uno", _UNO_PACKAGES)
        remedy = f"For {option('mcu', mcu)}, install {packages}."
        raise PortError(f"{command[0]} failed: {done.stderr[-600:]} {remedy}")
