"""Compile the kernels: one source, once for each instruction set that the target may have.

MMFBO_CHECKED=1 builds them with bounds checks and AddressSanitizer.
"""

import os
import sysconfig
from glob import glob

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("MMFBO_CHECKED") == "1"
INSTRUCTIONS = {
    "cpu": [],
    "plain": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mfma"],
}
# Not -ffast-math: it would flush subnormals for the whole process, and undo the rounding in exp.
TUNED = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
SANITISED = ["-O1", "-g", "-fsanitize=address", "-fno-omit-frame-pointer"]


class BuildKernels(build_ext):
    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        # With any other compiler or processor the wider builds are plain too, and never chosen.
        if self.compiler.compiler_type != "msvc":
            platform = sysconfig.get_platform()
            x86 = platform.endswith(("x86_64", "amd64", "universal2"))
            for extension in self.extensions:
                wide = INSTRUCTIONS[extension.name.rpartition(".")[2]] if x86 else []
                if platform.endswith("universal2"):
                    # The same command compiles for ARM, which refuses these flags.
                    wide = [word for flag in wide for word in ("-Xarch_x86_64", flag)]
                extension.extra_compile_args = (SANITISED if CHECKED else TUNED) + wide
                extension.extra_link_args = ["-fsanitize=address"] if CHECKED else []
        super().build_extensions()


setup(
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        [
            Extension(
                f"mmfbo._kernels.{name}",
                [f"mmfbo/_kernels/{name}.pyx"],
                include_dirs=["mmfbo/_kernels"],
                depends=["mmfbo/_kernels/simd.h", *sorted(glob("mmfbo/_kernels/*.pxi"))],
            )
            for name in INSTRUCTIONS
        ],
        build_dir="build/checked" if CHECKED else "build/tuned",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    ),
)
