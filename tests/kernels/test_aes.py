"""The hash of edition 2 is AES, by whichever instructions."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest
from llvmlite import ir
from models import MODELS, fingerprints, run

from coalescence.kernels import aes
from coalescence.kernels.vector_types import WORDS
from coalescence.kernels.vectors import WIDTH, load, store

# FIPS 197, appendices B and C.1: a key, a block, and the state at the start of round 8.
VECTORS = [
    ("2b7e151628aed2a6abf7158809cf4f3c", "3243f6a8885a308d313198a2e0370734", "5a4142b11949dc1fa3e019657a8c040c"),
    ("000102030405060708090a0b0c0d0e0f", "00112233445566778899aabbccddeeff", "d1876c0f79c4300ab45594add66ff41f"),
]
BLOCKS = np.random.default_rng(1).integers(0, 2**32, (4, WIDTH), np.uint32)


def keys_from(text):
    return np.concatenate(
        [aes.TABLE, np.array(aes.round_keys(int.from_bytes(bytes.fromhex(text), "little")), np.uint32)]
    )


def words_in(text):
    return tuple(np.frombuffer(bytes.fromhex(text), "<u4").tolist())


def by_table(keys, blocks):
    return np.transpose([aes.encrypt_by_table(keys, len(aes.TABLE), block) for block in blocks.T.tolist()])


@numba.njit
def one(keys, block):
    return aes.encrypt(keys, 256, block)


@numba.njit
def eight(keys, blocks):
    found = aes.encrypt(keys, 256, (load(blocks[0], 0), load(blocks[1], 0), load(blocks[2], 0), load(blocks[3], 0)))
    store(blocks[0], 0, found[0])
    store(blocks[1], 0, found[1])
    store(blocks[2], 0, found[2])
    store(blocks[3], 0, found[3])
    return blocks


@pytest.mark.parametrize(("key", "block", "state"), VECTORS)
def test_it_gives_the_published_states(key, block, state):
    keys = keys_from(key)
    assert aes.encrypt_by_table(keys, 256, words_in(block)) == one(keys, words_in(block)) == words_in(state)
    assert (eight(keys, BLOCKS.copy()) == by_table(keys, BLOCKS)).all()


@pytest.mark.slow
@pytest.mark.skipif(aes.instruction_set() not in ("x86", "vaes"), reason="it names x86's features")
@pytest.mark.parametrize(("features", "instructions"), [("+sse2", "table"), ("+sse4.1,+aes", "x86")])
def test_older_processors_give_the_same_results(features, instructions):
    script = (
        "import json, models; from coalescence.kernels.aes import instruction_set;"
        "summary = models.run(models.MODELS['infinite'], 'independent');"
        "print(json.dumps([instruction_set(), models.fingerprints(summary)]))"
    )
    environment = os.environ | {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": features}
    found = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True).stdout
    assert json.loads(found) == [instructions, list(map(list, fingerprints(run(MODELS["infinite"], "independent"))))]


@pytest.mark.skipif(
    not (shutil.which("qemu-aarch64") and shutil.which("aarch64-linux-gnu-gcc")),
    reason="it needs Debian's qemu-user and gcc-aarch64-linux-gnu",
)
@pytest.mark.parametrize("lanes", [1, WIDTH])
def test_arms_instructions_give_the_same_bits(lanes):
    module, word = ir.Module(), ir.IntType(32)
    kind = word if lanes == 1 else WORDS.machine_type
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [word.as_pointer(), kind.as_pointer()]), "encrypt")
    builder = ir.IRBuilder(function.append_basic_block())
    places = [builder.gep(function.args[1], [word(n)]) for n in range(4)]
    words = aes.emit_rounds(builder, "arm", function.args[0], [builder.load(place, align=4) for place in places])
    for value, place in zip(words, places, strict=True):
        builder.store(value, place, align=4)
    builder.ret_void()
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    machine = llvm.Target.from_triple("aarch64-linux-gnu").create_target_machine(
        features="+aes,+neon", codemodel="small"
    )
    Path("encrypt.o").write_bytes(machine.emit_object(llvm.parse_assembly(str(module))))
    Path("main.c").write_text(
        '#include <unistd.h>\nvoid encrypt_(unsigned *, unsigned *) __asm__("encrypt");\n'
        "int main() { unsigned all[64]; int n = read(0, all, sizeof all); encrypt_(all, all + 32);"
        " return write(1, all + 32, n - 128) < 0; }"
    )
    subprocess.run(["aarch64-linux-gnu-gcc", "-static", "main.c", "encrypt.o", "-o", "main"], check=True)
    keys, blocks = keys_from(VECTORS[0][0]), BLOCKS[:, :lanes]
    given = keys[256:].tobytes() + blocks.tobytes()
    found = subprocess.run(
        ["qemu-aarch64", "-cpu", "max", "./main"], input=given, capture_output=True, check=True
    ).stdout
    assert (np.frombuffer(found, "<u4").reshape(4, lanes) == by_table(keys, blocks)).all()
