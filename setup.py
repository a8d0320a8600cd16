"""Builds what pyproject.toml cannot declare: the Cython extensions and the gRPC stubs."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from grpc_tools import protoc
from setuptools import Extension, setup

PACKAGES = ("common", "qkd_bob", "qkd_lab")
CHECKED = os.environ.get("QKD_BOUNDS_CHECKS") == "1"


def generate_stubs() -> None:
    # The type-hint plug-ins are scripts that protoc looks up on the PATH.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    outputs = [f"--{kind}_out=." for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    sources = [str(path) for path in sorted(Path("proto").glob("*.proto"))]
    if protoc.main(["protoc", "-Icommon/pb=proto", *outputs, *sources]):
        raise SystemExit("protoc could not compile proto/")


def extension(source: Path) -> Extension:
    """A `# distutils: sources =` line in the source names the C files that go with it."""
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), "common/codes", "common/simd"],
        depends=[
            str(header)
            for folder in {source.parent, Path("common")}
            for header in folder.rglob("*.h")
        ],
        extra_compile_args=["-O3"],
    )


generate_stubs()
setup(
    ext_modules=cythonize(
        [extension(source) for name in PACKAGES for source in sorted(Path(name).rglob("*.pyx"))],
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
