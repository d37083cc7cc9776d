"""Compiles CUDA source as CuPy would, with no GPU, and lists its machine code."""

import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from gpu_cusum._backends.cuda.compiling import COMPILE_OPTIONS


def compile_for(architecture, source):
    """The cubin, and the assembler's report."""
    from cupy._core.core import assemble_cupy_compiler_options
    from cupy.cuda import compiler

    # RawModule adds the include folders and -ftz.
    options = (*assemble_cupy_compiler_options(COMPILE_OPTIONS), "-ftz=true", "--ptxas-options=-v")
    log, target = io.StringIO(), (f"-arch=sm_{architecture}", "cubin")
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=target):
        cubin, _ = compiler.compile_using_nvrtc(source, options, arch=architecture, log_stream=log)
    return cubin, log.getvalue()


def registers(report):
    found = re.findall(r"(?s)entry function '(\w+)'.*?Used (\d+) registers", report)
    return {kernel: int(count) for kernel, count in found}


def listings(cubin):
    """By kernel: the text of each instruction, by its address."""
    tools = [path for folder in sys.path for path in Path(folder).glob("nvidia/*/bin/nvdisasm")]
    if not tools:
        sys.exit("nvdisasm is missing: run `pip install '.[nvrtc]'` in the checkout")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin + b"\0")  # CuPy drops the last byte
        file.flush()
        text = subprocess.check_output([tools[0], "-c", file.name], text=True)
    found = {}
    for section in text.split("\t.section\t.text.")[1:]:
        labels = dict(re.findall(r"(?m)^([.$\w]+):\n(?=(?:.*\n)*?\s+/\*(\w+)\*/)", section))
        found[section.partition(",")[0]] = {
            int(address, 16): re.sub(r"`\((.+)\)", lambda m, to=labels: f"0x{to[m[1]]}", line)
            for address, line in re.findall(r"/\*(\w+)\*/\s+(.+?) *;", section)
        }
    return found
