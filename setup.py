"""Builds what pyproject.toml cannot declare: the Cython extensions and the gRPC stubs."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from grpc_tools import protoc
from setuptools import Extension, setup

CHECKED = os.environ.get("QKD_BOUNDS_CHECKS") == "1"


def generate_stubs() -> None:
    # The type-hint plug-ins are scripts that protoc looks up on the PATH.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    outputs = [f"--{kind}_out=." for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    sources = [str(path) for path in sorted(Path("proto").glob("*.proto"))]
    if protoc.main(["protoc", "-Icommon/pb=proto", *outputs, *sources]):
        raise SystemExit("protoc could not compile proto/")


def extension(module: str, *c_sources: str) -> Extension:
    path = Path(*module.split("."))
    return Extension(
        module,
        [f"{path}.pyx", *(str(path.parent / name) for name in c_sources)],
        include_dirs=[str(path.parent), "common/codes"],
        depends=[str(header) for header in path.parent.glob("*.h")],
        extra_compile_args=["-O3"],
    )


generate_stubs()
setup(
    ext_modules=cythonize(
        [
            extension("common.codes._word"),
            extension("common.protocol._polyhash", "polyhash.c"),
            extension("qkd_bob.decoder._native", "decode.c", "kernel_avx2.c", "kernel_portable.c"),
            extension("qkd_bob.schemes._posterior"),
            extension("qkd_lab.construction._peg"),
        ],
        build_dir="build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
        },
    )
)
