"""Compiles CUDA source as the backend would, with no GPU, and lists its machine code."""

import io
import re
import struct
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

from gpu_cusum._backends.cuda.builds import COMPILE_OPTIONS


def compile_for(architecture, source):
    """The cubin, and the assembler's report."""
    from cupy.cuda import compiler

    options = (*COMPILE_OPTIONS, "--ptxas-options=-v")
    log, target = io.StringIO(), (f"-arch=sm_{architecture}", "cubin")
    with mock.patch.object(compiler, "_get_arch_for_options_for_nvrtc", return_value=target):
        cubin, _ = compiler.compile_using_nvrtc(source, options, arch=architecture, log_stream=log)
    return cubin, log.getvalue()


def registers(report):
    found = re.findall(r"(?s)entry function '(\w+)'.*?Used (\d+) registers", report)
    return {kernel: int(count) for kernel, count in found}


def constant_banks(cubin, kernel):
    """By number: the bytes of the banks in which the assembler put the kernel's constants."""
    cubin += b"\0"
    (start,), (size, count, names) = (
        struct.unpack_from("<Q", cubin, 40),
        struct.unpack_from("<3H", cubin, 58),
    )
    # Of each section of the ELF file: where its name is, where it starts, and its size.
    sections = [struct.unpack_from("<I20xQQ", cubin, start + size * i) for i in range(count)]
    banks = {}
    for name, at, length in sections:
        text = cubin[sections[names][1] + name :].partition(b"\0")[0].decode()
        if found := re.fullmatch(rf"\.nv\.constant([1-9]\d*)(\.{kernel})?", text):
            banks[int(found[1])] = cubin[at : at + length]
    return banks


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
