"""The libraries for the Pi Zero and the Edison, run on emulations of their processors.

A bare program stands in for the daemon, which test_archives.py runs at far more cost. It holds the library as a loader
would lay it out, calls it, and writes the results.
"""

import os
import re
import shutil
import struct
import subprocess
import sys

import numpy as np
import pytest

from convert.toys import OUTPUTS, WIDTH, forest_bundle, random_forest, rows
from glucast_convert.conversion import convert
from glucast_convert.targets import PROCESSORS, TARGETS
from glucast_convert.treelite.trees import TreeFamily

_LOADABLE_SEGMENT = 1
_PROGRAM = """
extern char library[];
extern float rows[COUNT][WIDTH];
static float results[COUNT][OUTPUTS];
asm(".section .library, \\"awx\\"; .balign 4096; library: .incbin \\"library\\"; .balign 4; rows: .incbin \\"rows\\"");

static void system_call(int number, int first, void *second, int third) {
#ifdef __arm__
    register int r7 asm("r7") = number, r0 asm("r0") = first, r1 asm("r1") = (int)second, r2 asm("r2") = third;
    asm volatile("svc 0" : "+r"(r0) : "r"(r7), "r"(r1), "r"(r2) : "memory");
#else
    asm volatile("int $0x80" : "+a"(number) : "b"(first), "c"(second), "d"(third) : "memory");
#endif
}

void _start(void) {
    for (int row = 0; row < COUNT; row++)
        ((void (*)(float *, int, float *))(library + PREDICT))(rows[row], 0, results[row]);
    system_call(4, 1, results, sizeof results);
    system_call(1, 0, 0, 0);
}
"""


def loaded(code):
    """The segments of a 32-bit ELF file, each at its address."""
    start, size, count = struct.unpack_from("<28xI10xHH", code)
    image = bytearray(2 * len(code) + 2**18)
    for kind, offset, address, length in (struct.unpack_from("<III4xI", code, start + n * size) for n in range(count)):
        if kind == _LOADABLE_SEGMENT:
            image[address : address + length] = code[offset : offset + length]
    return image


@pytest.mark.parametrize("precision", TreeFamily.precisions)
@pytest.mark.parametrize(("target", "qemu", "cpu"), [("pi-zero", "arm", "arm1176"), ("edison", "i386", "n270")])
def test_the_boards_processor_gives_the_trees_outputs(tmp_path, target, qemu, cpu, precision):
    if not (shutil.which(f"qemu-{qemu}-static") and shutil.which("readelf")):
        pytest.skip("needs apt-get install qemu-user-static binutils")

    environment = {**os.environ, "ZIG_GLOBAL_CACHE_DIR": str(tmp_path)}

    def run(*words):
        return subprocess.run(words, cwd=tmp_path, env=environment, capture_output=True, check=True).stdout

    code = convert(forest_bundle(), precision, target).bundle.artifacts[0].data
    (tmp_path / "trees.so").write_bytes(code)
    about = run("readelf", "--dyn-syms", "--relocs", "trees.so").decode()
    assert "no relocations" in about
    address = re.search(r"(\w+) +\w+ FUNC .* predict$", about, re.MULTILINE)[1]

    inputs = np.where(rows(seed=5) > 1, np.nan, rows())
    (tmp_path / "library").write_bytes(loaded(code))
    np.where(np.isnan(inputs), -1, inputs.view(np.int32)).astype("<i4").tofile(tmp_path / "rows")
    (tmp_path / "main.c").write_text(_PROGRAM)
    system, processor = PROCESSORS[TARGETS[target].machine]
    numbers = f"-DCOUNT={len(inputs)} -DWIDTH={WIDTH} -DOUTPUTS={OUTPUTS} -DPREDICT=0x{address}"
    flags = f"-target {system.partition('.')[0].replace('gnu', 'musl')} -mcpu={processor} -Os -nostdlib -static"
    run(sys.executable, "-m", "ziglang", "cc", *flags.split(), *numbers.split(), "main.c", "-o", "main")

    outputs = np.frombuffer(run(f"qemu-{qemu}-static", "-cpu", cpu, "main"), "<f4").reshape(-1, OUTPUTS)
    np.testing.assert_allclose(outputs, [random_forest().predict(row) for row in inputs], atol=1e-5)
