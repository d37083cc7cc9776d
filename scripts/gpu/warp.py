"""Runs one warp through a kernel's machine code for sm_86, and counts the instructions issued.

It knows the instructions that our kernels use, and stops at any other. Lanes that part at a branch
run in turn, the lowest address first, and wait for each other at a BSYNC. It knows nothing of time.
"""

import operator
import re
from collections import Counter
from functools import reduce

import numpy as np

LANES, PARAMETERS_AT = 32, 0x160
U32, I32, F32, U64 = np.uint32, np.int32, np.float32, np.uint64
COMPARISONS = {
    name.upper(): getattr(operator, name) for name in ("lt", "le", "gt", "ge", "eq", "ne")
}
JOINS = {"AND": operator.and_, "OR": operator.or_, "XOR": operator.xor}
FUNCTIONS = {"RCP": np.reciprocal, "RSQ": lambda x: x**-0.5}


def _by_table(table, a, b, c):
    """The function of three sets of bits that has this truth table."""
    terms = (
        (a if row & 4 else ~a) & (b if row & 2 else ~b) & (c if row & 1 else ~c)
        for row in range(8)
        if table >> row & 1
    )
    return reduce(operator.or_, terms, a ^ a)


def _parsed(text):
    guard, _, text = text.partition(" ") if text[0] == "@" else ("@PT", "", text)
    opcode, _, operands = text.replace(".reuse", "").strip().partition(" ")
    name, *flags = opcode.split(".")
    return guard[1:], name, flags, re.split(r"\s*,\s*|\s+", operands.strip())


def _is_predicate(operand):
    return re.fullmatch(r"!?U?P[\dT]", operand)


class Warp:
    def __init__(self, listing, banks, arguments):
        """Arrays among the arguments are changed in place by `run`."""
        self.code = {address: _parsed(text) for address, text in listing.items()}
        self.values, self.issued, self.arrays = {}, Counter(), []
        # By array, in the order of the arguments: the bytes that were loaded and stored.
        self.moved = Counter()
        constants, words = bytearray(PARAMETERS_AT), 64
        constants[:16] = np.array([LANES, 1, 1, 1], U32).tobytes()
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                self.arrays.append((words, argument.reshape(-1).view(U32)))
                argument, words = U64(4 * words), words + argument.nbytes // 256 * 64 + 64
            constants += bytes(-len(constants) % argument.nbytes) + argument.tobytes()
        self.banks = {
            number: np.frombuffer(bytes(own) + bytes(8), U32)
            for number, own in (banks | {0: constants}).items()
        }
        self.memories = {"G": np.zeros(words, U32), "S": np.zeros(2**15, U32)}

    def word(self, operand, part=0):
        if operand[0] in "-~" and not operand[1].isdigit():
            return ~self.word(operand[1:], part) + U32(operand[0] == "-")
        if operand.startswith("c["):
            bank = self.banks[int(operand[2 : operand.index("]")], 16)]
            return bank[self.address(operand) // 4 % len(bank) + part]
        if found := re.fullmatch(r"(U?R)(\d+)", operand):
            return self.values.get(f"{found[1]}{int(found[2]) + part}", np.zeros(LANES, U32))
        if operand in ("RZ", "URZ", "SRZ", "SR_CTAID.X", "SR_TID.X", "SR_LANEID"):
            return np.arange(LANES, dtype=U32) * (operand in ("SR_TID.X", "SR_LANEID"))
        return np.full(LANES, (int(operand, 0) >> 32 * part) % 2**32, U32)

    def wide(self, operand):
        return self.word(operand).astype(U64) | self.word(operand, 1).astype(U64) << 32

    def real(self, operand):
        if operand[0] == "-":
            return -self.real(operand[1:])
        if operand[0] == "|":
            return np.abs(self.real(operand[1:-1]))
        if operand[0] not in "RUc":
            return np.full(LANES, float(operand.replace("QNAN", "nan")), F32)
        return self.word(operand).view(F32)

    def truth(self, operand):
        if operand[0] == "!":
            return ~self.truth(operand[1:])
        return self.values.get(operand, np.full(LANES, operand.endswith("PT")))

    def put(self, name, value, part=0):
        if name.endswith(("RZ", "PT")):
            return
        if _is_predicate(name):
            old = self.truth(name)
        else:
            old, name = self.word(name, part), re.sub(r"\d+", lambda m: str(int(m[0]) + part), name)
            value = value.astype(F32).view(U32) if value.dtype.kind == "f" else value.astype(U32)
        self.values[name] = np.where(self.active | (name[0] == "U"), value, old)

    def put_wide(self, name, value):
        self.put(name, value)
        self.put(name, value >> 32, 1)

    def address(self, operand):
        total = np.zeros(LANES, U32)
        for term in operand[operand.rindex("[") + 1 : -1].split("+"):
            name, _, scale = term.partition(".")
            total = total + self.word(name) * U32(scale[1:] if scale[:1] == "X" else 1)
        return total

    def place(self, operand):
        """The words that the active lanes address."""
        return np.where(self.active, self.address(operand) // 4, 0)

    def _memory(self, name, flags, out, *rest):
        memory = self.memories["S" if name[-1] == "S" else "G"]
        parts = range(4 if "128" in flags else 2 if "64" in flags else 1)
        if name in ("LDG", "LD", "STG"):
            places = self.place(out if name == "STG" else rest[0])[self.active]
            arrays = np.searchsorted([at for at, _ in self.arrays], places, "right") - 1
            self.moved.update(dict(enumerate(4 * len(parts) * np.bincount(arrays))))
        if name.startswith("LD"):
            at = self.place(rest[0])
            for part in parts:
                self.put(out, memory[at + part], part)
        elif name.startswith("ST"):
            for part in parts:
                memory[self.place(out)[self.active] + part] = self.word(rest[0], part)[self.active]
        else:
            operands = [own for own in (out, *rest) if not _is_predicate(own)]
            (target,) = [i for i, own in enumerate(operands) if "[" in own]
            at, old = self.place(operands[target]), np.zeros(LANES, U32)
            step = np.ones(LANES, U32) if "POPC" in flags else self.word(operands[-1])
            # A maximum is only ever of the numbers of paths, which no count depends on.
            for lane in np.flatnonzero(self.active & ("MAX" not in flags)):
                old[lane] = memory[at[lane]]
                memory[at[lane]] += step[lane]
            if target:
                self.put(operands[0], old)

    def _compare(self, name, flags, out, _, a, b, joined, lower=None):
        if flags[0] in ("NAN", "NUM"):
            found = (np.isnan(self.real(a)) | np.isnan(self.real(b))) == (flags[0] == "NAN")
        elif name == "FSETP":
            x, y = self.real(a), self.real(b)
            found = COMPARISONS[flags[0][:2]](x, y) & (x == x) & (y == y)
            found |= (len(flags[0]) == 3) & ((x != x) | (y != y))
        else:
            x, y = (self.word(own).view(U32 if "U32" in flags else I32) for own in (a, b))
            found = COMPARISONS[flags[0]](x, y)
            if lower:
                found = np.where(x == y, self.truth(lower), found)
        (join,) = set(flags) & set(JOINS)
        self.put(out, JOINS[join](found, self.truth(joined)))

    def _add(self, out, carries_out, terms, carries_in):
        total = sum(terms) + sum(self.truth(own).astype(U64) for own in carries_in)
        self.put(out, total)
        for count, own in enumerate(carries_out):
            self.put(own, total >> 32 > count)

    def _term(self, operand):
        """As a carry sees it: minus zero is 2^32."""
        if operand[0] == "-" and not operand[1].isdigit():
            return (~self.word(operand[1:])).astype(U64) + 1
        return self.word(operand).astype(U64)

    def _integer(self, name, flags, out, *rest):
        first = next(i for i, own in enumerate(rest) if not _is_predicate(own))
        numbers = [own for own in rest if not _is_predicate(own)]
        outs, ins = rest[:first], rest[first + len(numbers) :]
        signed = U32 if "U32" in flags else I32
        if name == "IADD3":
            self._add(out, outs, map(self._term, numbers), ins)
        elif name == "IMAD":
            a, b = (self.word(x).view(signed).astype(np.int64).view(U64) for x in numbers[:2])
            if "WIDE" in flags or "HI" in flags:
                total = a * b + (c := self.wide(numbers[2]))
                carried = total < c
                total = total + sum(self.truth(own).astype(U64) for own in ins)
                self.put(out, total >> 32) if "HI" in flags else self.put_wide(out, total)
                for own in outs:
                    self.put(own, carried)
            else:
                self._add(out, outs, [a * b & 0xFFFFFFFF, self._term(numbers[2])], ins)
        elif name == "LEA":
            low, shift = self.word(numbers[0]), int(numbers[-1], 0)
            if "SX32" in flags:
                whole = low.view(I32).astype(np.int64).view(U64)
            else:
                whole = low | self.word(numbers[2]).astype(U64) << 32
            shifted = whole << shift >> 32 * ("HI" in flags) & 0xFFFFFFFF
            self._add(out, outs, [shifted, self._term(numbers[1])], ins)
        elif name == "SHF":
            whole = self.word(numbers[0]) | self.word(numbers[2]).astype(U64) << 32
            by = np.minimum(self.word(numbers[1]), 63 if {"U64", "S64"} & set(flags) else 32)
            whole = whole.view(np.int64) if {"S32", "S64"} & set(flags) else whole
            whole = whole << by if "L" in flags else whole >> by
            self.put(out, whole >> 32 * ("HI" in flags))
        elif name == "IMNMX":
            a, b = (self.word(own).view(signed) for own in numbers)
            self.put(out, np.where(self.truth(ins[0]), np.minimum(a, b), np.maximum(a, b)))
        elif name == "SEL":
            self.put(out, np.where(self.truth(ins[0]), *map(self.word, numbers)))
        elif name == "PRMT" and not flags:
            # Each nibble of the selector picks one of the eight bytes, or repeats its sign.
            low, selector, high = map(self.word, numbers)
            whole, picked = low | high.astype(U64) << 32, np.zeros(LANES, U64)
            for place in range(4):
                nibble = selector >> 4 * place & 15
                byte = whole >> 8 * (nibble & 7) & 255
                picked |= np.where(nibble & 8, 255 * (byte >> 7), byte) << 8 * place
            self.put(out, picked)
        elif name == "FLO":
            top = np.frexp(self.word(numbers[0]))[1] - 1
            self.put(out, np.where(top < 0, -1, 31 - top if "SH" in flags else top))
        elif name == "I2F":
            wide = {"U64", "S64"} & set(flags)
            self.put(
                out,
                (self.wide if wide else self.word)(numbers[0]).view(U64 if wide else signed) * 1.0,
            )
        else:
            raise NotImplementedError(name)

    def _float(self, name, flags, out, *rest):
        x = [self.real(own) for own in rest if not _is_predicate(own)]
        if name == "FCHK":
            sizes = np.abs(x)
            self.put(out, ((sizes < 2.0**-60) | (sizes > 2.0**60)).any(axis=0))
        elif name == "FFMA":
            # The product is exact in 64 bits of mantissa.
            self.put(out, x[0].astype(np.longdouble) * x[1] + x[2])
        elif name == "FMNMX":
            self.put(out, np.where(self.truth(rest[2]), np.fmin(*x), np.fmax(*x)))
        elif name == "FSEL":
            self.put(out, np.where(self.truth(rest[2]), *x))
        elif name == "F2I":
            whole = np.clip(np.nan_to_num(x[0].astype(float)), -(2**31), 2**32 - 1).astype(np.int64)
            self.put(out, whole)
        elif name == "MUFU":
            self.put(out, FUNCTIONS[flags[0]](x[0].astype(float)))
        else:
            self.put(out, {"FADD": operator.add, "FMUL": operator.mul}[name](*x))

    def _execute(self, name, flags, operands):
        name, out = name.removeprefix("U").replace("I2FP", "I2F"), operands[0]
        if name in ("MOV", "S2R", "S2UR", "CS2R", "LDC", "R2UR"):
            for part in range(1 + (name == "CS2R" or "64" in flags)):
                self.put(out, self.word(operands[1], part), part)
        elif name in ("LDG", "LDS", "LD", "STG", "STS", "ATOMS", "ATOMG", "RED"):
            self._memory(name, flags, *operands)
        elif name.endswith("SETP"):
            self._compare(name, flags, *operands)
        elif name == "P2R":
            bits = sum(self.truth(f"P{i}").astype(U32) << i for i in range(7))
            mask = self.word(operands[3])
            self.put(out, bits & mask | self.word(operands[2]) & ~mask)
        elif name == "VOTEU" and flags == ["ANY"] and len(operands) == 2:
            self.put(out, np.full(LANES, (self.truth(operands[1]) & self.active).any()))
        elif name == "PLOP3":
            self.put(out, _by_table(int(operands[5], 0), *map(self.truth, operands[2:5])))
        elif name == "LOP3":
            *outs, a, b, c, table, also = operands
            found = _by_table(int(table, 0), *map(self.word, (a, b, c)))
            for own in outs:
                self.put(own, (found != 0) | self.truth(also) if _is_predicate(own) else found)
        elif (name[0] == "F" and name != "FLO") or name == "MUFU":
            self._float(name, flags, *operands)
        elif name not in ("NOP", "BAR", "YIELD", "WARPSYNC"):
            self._integer(name, flags, *operands)

    def run(self):
        for at, words in self.arrays:
            self.memories["G"][at : at + len(words)] = words
        places, alive, waiting = np.zeros(LANES, int), np.ones(LANES, bool), np.zeros(LANES, bool)
        members = {}
        while alive.any():
            here = places[alive & ~waiting].min()
            lanes = alive & ~waiting & (places == here)
            guard, name, flags, operands = self.code[here]
            self.active = lanes & self.truth(guard)
            self.issued[name] += 1
            places[lanes] += 16
            if name in ("BRA", "CALL"):
                places[self.active & self.truth(["PT", *operands][-2])] = int(operands[-1], 16)
            elif name == "RET":
                places[self.active] = self.word(operands[0])[self.active]
            elif name == "EXIT":
                alive &= ~self.active
            elif name == "BSSY":
                members[operands[0]] = self.active.copy()
            elif name == "BREAK":
                members[operands[-1]] &= ~(self.active & self.truth(["PT", *operands][-2]))
            elif name == "BSYNC":
                waiting |= self.active
            elif self.active.any():
                with np.errstate(all="ignore"):
                    self._execute(name, flags, operands)
            for place in np.unique(places[waiting]) if waiting.any() else ():
                arrived = waiting & (places == place)
                if not (members[self.code[place - 16][3][0]] & alive & ~arrived).any():
                    waiting &= ~arrived
        for at, words in self.arrays:
            words[:] = self.memories["G"][at : at + len(words)]
        return self.issued
