"""Executes PTX in NumPy, every thread of the grid in step, with bounds and alignment checks.

It knows the instructions that plain arithmetic kernels compile to, and raises NotImplementedError
for others. Threads in step hide races, and approximate instructions are computed exactly.
"""

import functools
import re
from collections import Counter

import numpy as np

U = np.uint64
TYPES = {"pred": "u1", "bf16": "u2"} | {
    f"{letter}{8 * size}": f"{kind}{size}"
    for letter, kind in zip("subf", "iuuf", strict=False)
    for size in (1, 2, 4, 8)
}
DTYPES = {kind: np.dtype(code) for kind, code in TYPES.items() if kind != "f8"}
UNSIGNED = {size: np.dtype(f"u{size}") for size in (1, 2, 4, 8)}
COMPARISONS = {
    "eq": np.equal, "ne": np.not_equal, "lt": np.less, "le": np.less_equal, "gt": np.greater,
    "ge": np.greater_equal, "lo": np.less, "ls": np.less_equal, "hi": np.greater,
    "hs": np.greater_equal, "nan": lambda a, b: np.isnan(a) | np.isnan(b),
    "num": lambda a, b: ~(np.isnan(a) | np.isnan(b)),
}  # fmt: skip
UNARY = {
    "neg": np.negative, "not": np.invert, "abs": np.abs, "sqrt": np.sqrt, "ex2": np.exp2,
    "lg2": np.log2, "rcp": np.reciprocal, "rsqrt": lambda a: 1 / np.sqrt(a),
    "mov": np.asarray, "cvta": np.asarray,
}  # fmt: skip
BINARY = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "min": np.fmin, "max": np.fmax,
    "and": np.bitwise_and, "or": np.bitwise_or, "xor": np.bitwise_xor,
    "copysign": lambda a, b: np.copysign(b, a),
}  # fmt: skip
ROUNDINGS = {"rni": np.rint, "rzi": np.trunc, "rmi": np.floor, "rpi": np.ceil}


@functools.cache
def parse(text):
    """The types of the parameters, the instructions, and the position of each label."""
    start = text.index(".entry")
    brace = text.index("{", start)
    parameters = re.findall(r"\.param \.(\w+)", text[start:brace])
    body = re.sub(r"//.*", "", text[brace:].split(".section")[0].split("\t.file")[0])
    body = re.sub(r"^\s*\.(loc|reg|pragma|local)\b.*$", "", body, flags=re.M)
    code, labels = [], {}
    for line in re.sub(r"^(\$?\w+):", r"LABEL \1;", body, flags=re.M).split(";"):
        line = line.lstrip("{}\n\t ").strip()
        if line.startswith("LABEL"):
            labels[line.split()[1]] = len(code)
        elif line and not line.startswith(".reg"):
            guard, name, rest = re.match(r"(?:@(!?%?\w+)\s+)?(\S+)\s*(.*)", line, re.S).groups()
            operands = re.findall(r"\s*(\{[^}]*\}|\[[^\]]*\]|[^,]+)\s*,?", rest)
            code.append((guard, name.split("."), [a.strip() for a in operands if a.strip()]))
    return parameters, code, labels


@functools.cache
def registers(operand):
    return [name.strip() for name in operand.strip("{} ").split(",")]


class Launch:
    """One run of a kernel. `memory` lists (address, bytes) of all that it may touch."""

    def __init__(self, text, grid, block, arguments, memory, shared_bytes):
        self.parameters, self.code, self.labels = parse(text)
        self.arguments, self.memory, self.counts = arguments, memory, Counter()
        self.size = int(np.prod(grid)) * block
        self.blocks, threads = np.divmod(np.arange(self.size), block)
        self.shared = np.zeros((self.size // block, -(-shared_bytes // 16) * 16), "u1")
        self.values = {"%tid.x": threads.astype(U), "global_smem": np.zeros(self.size, U)}
        for axis, n, at in zip("xyz", grid, np.unravel_index(self.blocks, grid, "F"), strict=False):
            self.values[f"%ctaid.{axis}"] = at.astype(U)
            self.values[f"%nctaid.{axis}"] = np.full(self.size, n, U)

    def run(self):
        """Counts of warp instructions, and of bytes loaded and stored."""
        at, joins = np.zeros(self.size, int), {*self.labels.values(), len(self.code)}
        with np.errstate(all="ignore"):
            while (position := at.min()) < len(self.code):
                # These threads stay together until a branch, or a label where others may wait.
                running, first, branch = at == position, position, None
                is_all = running.all()
                while branch is None and (position == first or position not in joins):
                    guard, name, operands = self.code[position]
                    position += 1
                    self.on, self.all_on = running, is_all and not guard
                    if guard:
                        self.on = running & (
                            self.get(guard.lstrip("!"), "pred") != (guard[0] == "!")
                        )
                    if name[0] in ("bra", "ret"):
                        branch = self.labels[operands[0]] if operands else len(self.code)
                    else:
                        self.execute(name, operands)
                warps = int(running.reshape(-1, 32).any(1).sum())
                self.counts["instructions"] += int(position - first) * warps
                at[running] = position
                if branch is not None:
                    at[self.on] = branch
        return self.counts

    def execute(self, name, operands):
        if name[0] == "ld" and "param" in name[1]:
            k = int(re.search(r"param_(\d+)", operands[1])[1])
            value = self.arguments[k] if k < len(self.arguments) else 0
            self.put(operands[0], np.full(self.size, value, TYPES[self.parameters[k]]))
        elif name[0] in ("ld", "st", "atom", "red"):
            self.access(name, operands)
        elif name[0] == "mov" and "{" in operands[0] + operands[1]:
            self.repack(name[-1], *operands)
        elif name[0] not in ("bar", "barrier"):
            self.put(operands[0].split("|")[0], self.compute(name, operands))

    def get(self, operand, kind):
        if operand not in self.values:
            if operand[0] in "%_" or operand[0].isalpha():  # Never written.
                number = 0xDEADBEEFDEADBEEF
            elif operand[:2] in ("0f", "0d"):
                number = int(operand[2:], 16)
            else:
                number = int(operand.rstrip("U"), 0) % 2**64
            self.values[operand] = np.full(self.size, number, U)
        bits, dtype = self.values[operand], DTYPES[kind]
        if kind == "pred":
            return bits != 0
        return bits.astype(UNSIGNED[dtype.itemsize], copy=False).view(dtype)

    def put(self, register, value):
        bits = value.view(UNSIGNED[value.itemsize])
        if not self.all_on and register in self.values:
            bits = np.where(self.on, bits, self.values[register])
        self.values[register] = bits

    def repack(self, kind, target, source):
        parts = registers(target if target[0] == "{" else source)
        width = int(kind[1:]) // len(parts)
        if target[0] == "{":
            whole = self.get(source, kind).astype(U)
            for k, part in enumerate(parts):
                self.put(part, whole >> U(width * k) & U(2**width - 1))
        else:
            bits = [self.get(part, f"u{width}").astype(U) for part in parts]
            self.put(target, sum(b << U(width * k) for k, b in enumerate(bits)))

    def access(self, name, operands):
        action, shared = name[0], any("shared" in word for word in name)
        place = operands[action in ("ld", "atom")]
        parts = registers(operands[{"ld": 0, "atom": 2}.get(action, 1)])
        dtype = np.dtype(TYPES[name[-1]])
        width = dtype.itemsize * len(parts)
        base, _, offset = place.strip("[] ").replace(" ", "").partition("+")
        addresses = (self.get(base, "s32" if shared else "s64").astype("i8") + int(offset or 0))[
            self.on
        ]
        if not len(addresses):
            return
        if (addresses % width).any():
            raise RuntimeError(f"misaligned {'.'.join(name)}")
        spans = [(0, self.shared[0])] if shared else self.memory
        found = [
            (p, b)
            for p, b in spans
            if p <= addresses.min() <= addresses.max() + width <= p + len(b)
        ]
        if not found:
            raise RuntimeError(f"out-of-bounds {'.'.join(name)}")
        start, buffer = found[0]
        if shared:
            addresses, buffer = (
                addresses + self.blocks[self.on] * len(buffer),
                self.shared.reshape(-1),
            )
        else:
            self.counts["loaded" if action == "ld" else "stored"] += width * len(addresses)
        cells = buffer[: len(buffer) // dtype.itemsize * dtype.itemsize].view(dtype)
        for k, part in enumerate(parts):
            index = (addresses - start) // dtype.itemsize + k
            if action == "ld":
                value = np.zeros(self.size, dtype)
                value[self.on] = cells[index]
                self.put(part, value)
            elif action == "st":
                cells[index] = self.get(part, name[-1])[self.on]
            elif "add" in name:  # The old value is not returned.
                np.add.at(cells, index, self.get(part, name[-1])[self.on])
            else:
                raise NotImplementedError(".".join(name))

    def compute(self, name, operands):
        action, kind = name[0], name[-1]

        def get(k, as_kind=kind):
            return self.get(operands[k], as_kind)

        if kind == "f32x2":
            a, b, *c = (self.get(x, "b64").view("f4") for x in operands[1:])
            return (a * b + c[0] if c else BINARY[action](a, b)).view("u8")
        if action == "cvt" and name[-2] in TYPES:
            value = (get(1).astype("u4") << 16).view("f4") if kind == "bf16" else get(1)
            value = ROUNDINGS.get(name[1], np.asarray)(value)
            if name[-2] == "bf16":
                bits = value.astype("f4").view("u4")
                return ((bits + 0x7FFF + (bits >> 16 & 1)) >> 16).astype("u2")
            return value.astype(TYPES[name[-2]])
        if action == "setp" and len(operands) == 3:
            unordered = name[1].endswith("u") and COMPARISONS["nan"](get(1), get(2))
            return COMPARISONS[name[1].removesuffix("u")](get(1), get(2)) | unordered
        if action == "selp":
            return np.where(get(3, "pred"), get(1), get(2))
        if action in ("mul", "mad", "fma"):
            wide = f"{kind[0]}{2 * int(kind[1:])}" if "wide" in name else kind
            if "hi" in name:
                product = (get(1).astype(object) * get(2).astype(object) >> int(kind[1:])).astype(
                    TYPES[kind]
                )
            else:
                product = get(1).astype(TYPES[wide]) * get(2).astype(TYPES[wide])
            return product if action == "mul" else product + get(3, wide)
        if action == "div" and kind[0] == "f":
            return get(1) / get(2)
        if action in ("div", "rem"):
            if (get(2)[self.on] == 0).any():
                raise RuntimeError("integer division by zero")
            rest = np.fmod(get(1), get(2))
            return rest if action == "rem" else (get(1) - rest) // get(2)
        if action in ("shl", "shr"):
            shift = np.left_shift if action == "shl" else np.right_shift
            return shift(get(1), get(2, "u32").astype(TYPES[kind]))
        if action == "bfe":
            bits, first, count = int(kind[1:]), int(operands[2]), int(operands[3])
            return get(1) << (bits - first - count) >> (bits - count)
        if action == "shfl" and name[2] in ("idx", "bfly"):
            lane, other = np.arange(self.size) % 32, get(2, "s32") & 31
            return get(1)[
                np.arange(self.size) - lane + (other if name[2] == "idx" else lane ^ other)
            ]
        if action in UNARY:
            return UNARY[action](get(1))
        if action in BINARY and len(operands) == 3:
            value = BINARY[action](get(1), get(2))
            return np.maximum(value, 0) if "relu" in name else value
        raise NotImplementedError(".".join(name))
