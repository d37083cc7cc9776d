"""Finds the kernels' source, and joins it into one unit for a compiler.

A digest of the source tells whether the native library was built from it.
"""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
# The Python that part of the native library is generated from.
_GENERATORS = ("_tracing/instructions.py", "_backends/generated.py", "_models/processes/*.py")


def kernel_folder() -> Path:
    """Inside an installed package, and beside the package in a checkout."""
    inside = _PACKAGE / "kernels"
    return inside if inside.is_dir() else _PACKAGE.parent / "kernels"


def native_digest() -> str:
    """The digest that scripts/install/native_build.py builds into the library."""
    folder = kernel_folder()
    sources = (path for pattern in ("*.h", "*.cpp") for path in folder.rglob(pattern))
    paths = [path for path in sources if path.parent != folder / "cuda"]
    paths.sort(key=lambda path: path.relative_to(folder).as_posix())
    paths += [own for pattern in _GENERATORS for own in sorted(_PACKAGE.glob(pattern))]
    digests = "".join(hashlib.sha256(path.read_bytes()).hexdigest() for path in paths)
    return hashlib.sha256(digests.encode()).hexdigest()


def joined_source(
    file: str, macros: Mapping[str, int], printed: str = "", generated: str = ""
) -> str:
    """Inlines the headers, so that a cache notices a change in one.

    `printed` is the body of a compiled function, and `generated` has the kernels of processes.
    """
    seen: set[Path] = set()

    def inline(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once\n", "")
        text = text.replace("#include <generated_kernels.h>\n", generated)
        return re.sub(
            r'^#include "(.+)"$',
            lambda match: inline((path.parent / match[1]).resolve()),
            text,
            flags=re.MULTILINE,
        )

    defined = "".join(f"#define {name} {value:d}\n" for name, value in macros.items())
    return defined + inline(kernel_folder() / file).replace(
        "// The printed lines go here.\n", printed
    )
