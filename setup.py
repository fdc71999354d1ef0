"""Compile the kernels: one source, once for each instruction set that the target may have.

MMFBO_CHECKED=1 builds them with bounds checks and AddressSanitizer. MMFBO_ABI3=1 builds them for
Python's stable ABI, so that one wheel serves every version from 3.11 on. MMFBO_LEAN=1 leaves
out what only developers need: the tests' entries to the kernels, docstrings, unwind tables and
the kernels' lines in tracebacks.
"""

import os
import re
import sysconfig
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler import Options
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("MMFBO_CHECKED") == "1"
ABI3 = os.environ.get("MMFBO_ABI3") == "1"
LEAN = os.environ.get("MMFBO_LEAN") == "1"
PLATFORM = sysconfig.get_platform()
# Windows' own compiler has no vector types. On aarch64 the plain build uses NEON, as all can.
WIDE_BUILDS = not PLATFORM.startswith("win") and any(
    processor in PLATFORM for processor in ("x86_64", "amd64", "universal2")
)

INSTRUCTIONS = {"cpu": [], "plain": []}
MACROS = [("Py_LIMITED_API", "0x030B0000")] if ABI3 else []
if CHECKED:
    MACROS += [("MMFBO_CHECKED", None)]
if WIDE_BUILDS:
    INSTRUCTIONS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}
    MACROS += [("MMFBO_WIDE_BUILDS", None)]
# Not -ffast-math: it would flush subnormals for the whole process, and undo the rounding in exp.
TUNED = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
TUNED += ["-fno-inline-functions"]  # What must be inlined says so, and more only adds size.
BUILD = Path("build", "checked" if CHECKED else "lean" if LEAN else "tuned")
CHECKS = BUILD if LEAN else Path("mmfbo/_kernels/bindings")  # the folder of checks.pxi
if LEAN:
    TUNED += ["-fno-asynchronous-unwind-tables"]
    Options.docstrings = False
    BUILD.mkdir(parents=True, exist_ok=True)
    (BUILD / "checks.pxi").touch()
SANITISED = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]


def slim(source: Path) -> None:
    """Make Cython's C smaller where that costs the kernels nothing.

    Error paths that mark no line can share their code, and Cython's own helpers need no inlining.
    Code that parses arguments or converts structs is compiled for size, apart from what it calls.
    """
    text = re.sub(
        r"(?m)^(#define __PYX_MARK_ERR_POS\(.*?\)).*",
        r"\1 { __pyx_filename = __pyx_f[0]; }",
        source.read_text(),
    )
    glue = "__pyx_(?:pw_|convert_|memoryview|array|MemviewEnum|tp_|pf_15View)"
    for names, attribute in ((glue, "cold"), ("__pyx_pf_5mmfbo", "noinline")):
        text = re.sub(
            rf"(?m)^static (?=[^(=]*\b{names}\w*\()", rf"\g<0>__attribute__(({attribute})) ", text
        )
    source.write_text(re.sub(r"(?m)^static CYTHON_INLINE(?!.*__pyx_f_5mmfbo)", "static", text))


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        # These flags are GCC's, which Clang takes too.
        if self.compiler.compiler_type != "msvc":
            for extension in self.extensions:
                wide = INSTRUCTIONS[extension.name.rpartition(".")[2]]
                if PLATFORM.endswith("universal2"):
                    # The same command compiles for ARM, which refuses these flags.
                    wide = [word for flag in wide for word in ("-Xarch_x86_64", flag)]
                elif LEAN and WIDE_BUILDS and not wide:
                    wide = ["-Os"]  # Beside the wide builds, only old processors run this one.
                if LEAN:
                    slim(Path(extension.sources[0]))
                extension.extra_compile_args = (SANITISED if CHECKED else TUNED) + wide
                extension.extra_link_args = ["-fsanitize=address"] if CHECKED else []
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildKernels},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if ABI3 else {},
    ext_modules=cythonize(
        [
            Extension(
                f"mmfbo._kernels.{name}",
                [f"mmfbo/_kernels/{name}.pyx"],
                include_dirs=["mmfbo/_kernels"],
                define_macros=MACROS,
                py_limited_api=ABI3,
                depends=sorted(glob("mmfbo/_kernels/*/*.h") + glob("mmfbo/_kernels/*/*.pxi")),
            )
            for name in INSTRUCTIONS
        ],
        build_dir=str(BUILD),
        include_path=[".", str(CHECKS)],
        compiler_directives={
            "language_level": 3,
            "binding": False,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
