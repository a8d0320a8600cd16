"""Builds what pyproject.toml cannot declare: the Cython extensions and the gRPC stubs."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from grpc_tools import protoc
from setuptools import Extension, setup

PACKAGES = ("common", "qkd_bob", "qkd_lab")
HEADER_FOLDERS = ("common/codes", "common/folding", "common/simd", "qkd_bob/decoder")
CHECKED = os.environ.get("QKD_BOUNDS_CHECKS") == "1"
CORES = min(os.cpu_count() or 1, 8)
# Cython's support for memoryviews is most of each extension, unless they share one copy.
SHARED_SUPPORT = "common._cython_support"


def generate_stubs() -> None:
    """One install runs this file three times, so stubs that are up to date are left alone."""
    sources = sorted(Path("proto").glob("*.proto"))
    changed = max(path.stat().st_mtime for path in (*sources, Path("pyproject.toml")))
    stubs = [Path(f"common/pb/{source.stem}_pb2.py") for source in sources]
    if all(stub.exists() and stub.stat().st_mtime > changed for stub in stubs):
        return
    # The type-hint plug-ins are scripts that protoc looks up on the PATH.
    os.environ["PATH"] += os.pathsep + str(Path(sys.executable).parent)
    outputs = [f"--{kind}_out=." for kind in ("python", "grpc_python", "mypy", "mypy_grpc")]
    if protoc.main(["protoc", "-Icommon/pb=proto", *outputs, *map(str, sources)]):
        raise SystemExit("protoc could not compile proto/")


def extension(source: Path) -> Extension:
    """A `# distutils: sources =` line in the source names the C files that go with it."""
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source)],
        include_dirs=[str(source.parent), *HEADER_FOLDERS],
        depends=[
            str(header)
            for folder in {source.parent, *map(Path, HEADER_FOLDERS)}
            for header in folder.glob("*.h")
        ],
        extra_compile_args=["-O3", "-g" if CHECKED else "-g0"],
    )


def extensions() -> list[Extension]:
    sources = [source for name in PACKAGES for source in sorted(Path(name).rglob("*.pyx"))]
    support = Extension(SHARED_SUPPORT, [], extra_compile_args=["-O1", "-g0"])
    return cythonize(
        [*map(extension, sources), support],
        build_dir="build/cython",
        nthreads=CORES,
        shared_utility_qualified_name=SHARED_SUPPORT,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            # Neither is used, and both add code to every function or class.
            "auto_pickle": False,
            "binding": False,
        },
    )


if __name__ == "__main__":
    generate_stubs()
    setup(ext_modules=extensions(), options={"build_ext": {"parallel": CORES}})
