"""Which names can prefix an export's symbols."""

import re

from firmware_bridge.errors import ExportError

_TYPES = """
    blkcnt blkcnt64 blksize caddr char8 char16 char32 clock clockid cnd cookie_io_functions cpu_set
    daddr dev div double error fenv femode fexcept float fpos fpos64 fsblkcnt fsblkcnt64 fsfilcnt
    fsfilcnt64 fsid gid greg gregset fpregset id imaxdiv in_addr in_port ino ino64 key ldiv lldiv
    locale loff max_align mbstate mcontext mode mtx nlink nullptr off off64 physadr pid ptrdiff quad
    register sbintime sem sig sig_atomic sighandler siginfo sigevent sigset sigval size socklen
    ssize stack suseconds thrd time timer tss u_quad u_register ucontext uid useconds wchar wctrans
    wctype wint
"""
"""Names that with _t added are types of the C library: in C, POSIX, glibc, newlib or avr-libc."""

_TAKEN = re.compile(
    "|".join(
        [
            *_TYPES.split(),
            r"u?_?int(_least|_fast)?(\d+|ptr|max|_farptr)",
            r"(pthread|atomic|cookie|thrd|tss)(_\w+)?",  # Whole families, with their functions.
            r"comparison_fn|va",  # va_start is a macro.
            r"tuner_(pid|fuzzy|guard|board|law|run|rules)\w*",  # Our own C.
        ]
    )
)


def check_name(name: str) -> None:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name):
        raise ExportError(
            f"{name!r} cannot prefix C names. Use up to 40 letters, digits and underscores, "
            "starting with a letter, such as heater."
        )
    if _TAKEN.fullmatch(name):
        raise ExportError(
            f"{name!r} cannot prefix C names: the C library or the header itself already has names "
            f"such as {name}_t. Choose another, such as my_{name}."
        )
