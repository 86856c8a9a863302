"""A graph as LLVM's text. Only numbers and names of our own making reach that text."""

import struct
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from basins_kernels.native.graph import BOOL, Block, Branch, Graph, Loop, Memory, Node, Store

ENTRY = "advance"

# For floats, signed integers, and the rest.
_INSTRUCTIONS = {
    "add": ("fadd", "add", "add"),
    "sub": ("fsub", "sub", "sub"),
    "mul": ("fmul", "mul", "mul"),
    "div": ("fdiv", "sdiv", "udiv"),
    "rem": ("frem", "srem", "urem"),
    "eq": ("fcmp oeq", "icmp eq", "icmp eq"),
    "ne": ("fcmp une", "icmp ne", "icmp ne"),
    "lt": ("fcmp olt", "icmp slt", "icmp ult"),
    "le": ("fcmp ole", "icmp sle", "icmp ule"),
} | {name: (name,) * 3 for name in ("and", "or", "xor", "shl", "lshr", "ashr")}

# Subnormal numbers count as zero, as in XLA. A decaying mode would otherwise slow the loop.
_FLUSHING = {
    "x86_64": (
        """%csr = alloca i32
call void @llvm.x86.sse.stmxcsr(ptr %csr)
%mode = load i32, ptr %csr
%flushing = or i32 %mode, 32832
store i32 %flushing, ptr %csr
call void @llvm.x86.sse.ldmxcsr(ptr %csr)""",
        "store i32 %mode, ptr %csr\ncall void @llvm.x86.sse.ldmxcsr(ptr %csr)",
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
    ),
    "aarch64": (
        """%mode = call i64 @llvm.aarch64.get.fpcr()
%flushing = or i64 %mode, 16777216
call void @llvm.aarch64.set.fpcr(i64 %flushing)""",
        "call void @llvm.aarch64.set.fpcr(i64 %mode)",
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
    ),
}


def _uses(root: Block) -> Counter[int]:
    """By `id`, how often each value, statement and memory is needed for the program's results."""
    needs: dict[int, list[Any]] = defaultdict(list)
    waiting: list[Any] = []

    def survey(block: Block, owner: Any) -> None:
        for item in block.items:
            needs[id(item)].append(owner)
            if isinstance(item, Node):
                needs[id(item)] += [*item.args, item.detail[0] if item.op == "load" else None]
            elif isinstance(item, Store):
                needs[id(item)] += [item.place, item.value, item.mask]
                (waiting if item.memory.argument else needs[id(item.memory)]).append(item)
            else:
                needs[id(item)].append(item.again if isinstance(item, Loop) else item.test)
                phis = item[1:4] if isinstance(item, Loop) else item[2:]
                for phi, *sources in zip(*phis, strict=True):
                    needs[id(phi)] += [item, *sources]
                survey(item.body, item)

    survey(root, None)
    uses: Counter[int] = Counter()
    while waiting:
        uses[key := id(waiting.pop())] += 1
        waiting += needs.pop(key, ())
    return uses


def _scalar(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return "double" if dtype.itemsize == 8 else "float"
    return "i1" if dtype == BOOL else f"i{8 * dtype.itemsize}"


def _literal(value: Any) -> str:
    if value.dtype.kind == "f":
        return "0x" + struct.pack(">d", value).hex()
    return str(int(value))


class _Writer:
    def __init__(self, graph: Graph) -> None:
        self.width, self.uses = graph.width, _uses(graph.root)
        self.lines: list[str] = []
        self.declarations: dict[str, str] = {}
        self.arguments: set[int] = set()
        self.names: dict[Node, str] = {}
        self.vectors: dict[Node, str] = {}  # of uniform values, as far as they reach this place
        self.unread: dict[Node, Node] = {}  # loads wait until they are needed, to spare registers
        self.label, self.count = "entry", 0
        lanes = ", ".join(f"i64 {lane}" for lane in range(self.width))
        self.names[graph.lane] = self.lanes = f"<{lanes}>"

    def fresh(self) -> str:
        self.count += 1
        return f"v{self.count}"

    def put(self, instruction: str) -> str:
        self.lines.append(f"%{(name := self.fresh())} = {instruction}")
        return f"%{name}"

    def start(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.label = label

    def type(self, dtype: np.dtype, varying: bool) -> str:
        return f"<{self.width} x {_scalar(dtype)}>" if varying else _scalar(dtype)

    def suffix(self, dtype: np.dtype, varying: bool) -> str:
        """As in the names of LLVM's intrinsics."""
        return (
            f"v{self.width}" * varying + f"{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"
        )

    def name(self, node: Node, varying: bool) -> str:
        scalar = _scalar(node.dtype)
        if node.op == "constant":
            return f"splat ({scalar} {_literal(node.value)})" if varying else _literal(node.value)
        if node in self.unread:
            self.names[node] = self.load(self.unread.pop(node))
        if node.varying or not varying:
            return self.names[node]
        if node not in self.vectors:
            kind, zeros = self.type(node.dtype, True), f"<{self.width} x i32> zeroinitializer"
            one = self.put(f"insertelement {kind} poison, {scalar} {self.names[node]}, i32 0")
            self.vectors[node] = self.put(f"shufflevector {kind} {one}, {kind} poison, {zeros}")
        return self.vectors[node]

    def typed(self, node: Node, varying: bool) -> str:
        return f"{self.type(node.dtype, varying)} {self.name(node, varying)}"

    def call(self, function: str, result: str, *args: str) -> str:
        types = (a[: a.index(">") + 1] if a[0] == "<" else a.split()[0] for a in args)
        self.declarations[function] = f"declare {result} @{function}({', '.join(types)})"
        text = f"call {result} @{function}({', '.join(args)})"
        if result == "void":
            self.lines.append(text)
            return ""
        return self.put(text)

    def fuses(self, node: Node) -> Node | None:
        """The product that this sum takes in. We choose, so that the vector's width cannot."""
        if node.op in ("add", "sub") and node.dtype.kind == "f":
            for a in reversed(node.args):
                together = a.block is node.block and a.varying == node.varying
                if a.op == "mul" and together and self.uses[id(a)] == 1:
                    return a
        return None

    def multiply_add(self, node: Node, product: Node) -> str:
        kind, last = self.type(node.dtype, node.varying), product is node.args[1]
        args = [self.typed(a, node.varying) for a in (*product.args, node.args[not last])]
        if node.op == "sub":
            negated = 0 if last else 2
            args[negated] = f"{kind} {self.put(f'fneg {args[negated]}')}"
        return self.call(f"llvm.fmuladd.{self.suffix(node.dtype, node.varying)}", kind, *args)

    def convert(self, node: Node) -> str:
        (a,), varying = node.args, node.varying
        old, new, kind = a.dtype, node.dtype, self.type(node.dtype, varying)
        if old.kind == "f" and new.kind != "f":
            types = f"{self.suffix(new, varying)}.{self.suffix(old, varying)}"
            function = f"llvm.fpto{'s' if new.kind == 'i' else 'u'}i.sat.{types}"
            return self.call(function, kind, self.typed(a, varying))
        if old.kind == "f":
            how = "fpext" if new.itemsize > old.itemsize else "fptrunc"
        elif new.kind == "f":
            how = "sitofp" if old.kind == "i" else "uitofp"
        elif old == BOOL or new.itemsize > old.itemsize:
            how = "sext" if old.kind == "i" else "zext"
        else:
            how = "trunc" if new.itemsize < old.itemsize else "bitcast"
        return self.put(f"{how} {self.typed(a, varying)} to {kind}")

    def library(self, node: Node) -> str:
        """A function of C's mathematics library, lane by lane."""
        if not node.varying:
            return self.call(node.detail, "double", *(self.typed(a, False) for a in node.args))
        vector, args = "poison", [self.typed(a, True) for a in node.args]
        for lane in range(self.width):
            each = [f"double {self.put(f'extractelement {a}, i32 {lane}')}" for a in args]
            value, kind = self.call(node.detail, "double", *each), self.type(node.dtype, True)
            vector = self.put(f"insertelement {kind} {vector}, double {value}, i32 {lane}")
        return vector

    def address(self, memory: Memory, index: Node, offset: int) -> str:
        """One pointer, or for a varying index one for each lane."""
        self.arguments.add(memory.argument)
        size, lanes = memory.dtype.itemsize, self.width
        stride = size * (lanes if memory.varying else 1)
        start = memory.start + stride * (offset + int(index.value or 0))
        pointer, kind = (
            f"%argument{memory.argument}",
            f"<{lanes} x ptr>" if index.varying else "ptr",
        )
        if index.value is None:
            row = self.typed(index, index.varying)
            pointer = self.put(f"getelementptr [{stride} x i8], ptr {pointer}, {row}")
        if index.varying and memory.varying:
            own = f"<{lanes} x i64> {self.lanes}"
            pointer = self.put(f"getelementptr [{size} x i8], {kind} {pointer}, {own}")
        return f"{kind} {self.put(f'getelementptr i8, {kind} {pointer}, i64 {start}')}"

    def load(self, node: Node) -> str:
        (memory, offset), (index,) = node.detail, node.args
        dtype = np.dtype("int8") if node.dtype == BOOL else node.dtype
        kind, pointer = self.type(dtype, node.varying), self.address(memory, index, offset)
        if index.varying:
            function = f"llvm.masked.gather.{self.suffix(dtype, True)}.v{self.width}p0"
            every = f"{self.type(BOOL, True)} splat (i1 1)"
            value = self.call(function, kind, pointer, "i32 1", every, f"{kind} poison")
        else:
            value = self.put(f"load {kind}, {pointer}, align 1")
        return self.put(f"icmp ne {kind} {value}, zeroinitializer") if node.dtype == BOOL else value

    def store(self, store: Store) -> None:
        memory, index, offset, node, mask = store
        varying = memory.varying or index.varying
        dtype = np.dtype("int8") if node.dtype == BOOL else node.dtype
        kind, value = self.type(dtype, varying), self.typed(node, varying)
        if node.dtype == BOOL:
            value = f"{kind} {self.put(f'zext {value} to {kind}')}"
        pointer = self.address(memory, index, offset)
        if index.varying:
            function = f"llvm.masked.scatter.{self.suffix(dtype, True)}.v{self.width}p0"
            lanes = self.typed(mask or node.graph.constant(True, BOOL), True)
            self.call(function, "void", value, pointer, "i32 1", lanes)
            return
        if mask:
            old = self.put(f"load {kind}, {pointer}, align 1")
            value = (
                f"{kind} {self.put(f'select {self.typed(mask, varying)}, {value}, {kind} {old}')}"
            )
        # Unless it is volatile, LLVM may make a masked store of it, which is slow on AMD's cores.
        self.lines.append(f"store volatile {value}, {pointer}, align 1")

    def value(self, node: Node) -> str:
        op, varying = node.op, node.varying
        if product := self.fuses(node):
            return self.multiply_add(node, product)
        if op in ("convert", "library"):
            return getattr(self, op)(node)
        if op == "copy":
            return self.name(node.args[0], varying)
        if op == "any":
            bits = self.put(f"bitcast {self.typed(node.args[0], True)} to i{self.width}")
            return self.put(f"icmp ne i{self.width} {bits}, 0")
        args, kind = [self.typed(a, varying) for a in node.args], self.type(node.dtype, varying)
        if op in _INSTRUCTIONS:
            instruction = _INSTRUCTIONS[op]["fi".find(node.args[0].dtype.kind)]
            return self.put(f"{instruction} {args[0]}, {self.name(node.args[1], varying)}")
        if op == "select":
            return self.put(f"select {', '.join(args)}")
        if op == "neg":
            return self.put(f"fneg {args[0]}")
        if op == "bitcast":
            return self.put(f"bitcast {args[0]} to {kind}")
        if op in ("min", "max"):
            op = ("s" if node.dtype.kind == "i" else "u") + op
        return self.call(f"llvm.{op}.{self.suffix(node.dtype, varying)}", kind, *args)

    def sources(self, phis: Sequence[Node], values: Sequence[Node]) -> list[str]:
        pairs = zip(phis, values, strict=True)
        return [f"[{self.name(a, p.varying)}, %{self.label}]" for p, a in pairs if self.uses[id(p)]]

    def phis(self, phis: Iterable[Node], *sources: list[str]) -> str:
        return "\n".join(
            f"{self.names[phi]} = phi {self.type(phi.dtype, phi.varying)} {', '.join(each)}"
            for phi, *each in zip((p for p in phis if self.uses[id(p)]), *sources, strict=True)
        )

    def loop(self, loop: Loop) -> None:
        self.names |= {phi: f"%{self.fresh()}" for phi in loop.carried}
        first, head, after = self.sources(loop.carried, loop.first), self.fresh(), self.fresh()
        self.lines.append(f"br label %{head}")
        self.start(head)
        line = len(self.lines) - 1
        self.block(loop.body)
        following = self.sources(loop.carried, loop.following)
        self.lines[line] += "\n" + self.phis(loop.carried, first, following)
        self.lines.append(f"br {self.typed(loop.again, False)}, label %{head}, label %{after}")
        self.start(after)

    def branch(self, branch: Branch) -> None:
        self.names |= {phi: f"%{self.fresh()}" for phi in branch.merged}
        skipped, body, after = (
            self.sources(branch.merged, branch.skipped),
            self.fresh(),
            self.fresh(),
        )
        self.lines.append(f"br {self.typed(branch.test, False)}, label %{body}, label %{after}")
        self.start(body)
        self.block(branch.body)
        taken = self.sources(branch.merged, branch.taken)
        self.lines.append(f"br label %{after}")
        self.start(after)
        self.lines.append(self.phis(branch.merged, skipped, taken))

    def read(self, memory: Memory | None = None) -> None:
        """Make the loads that still wait: from this memory, or all."""
        for node in [node for node in self.unread if memory in (None, node.detail[0])]:
            self.name(node, False)

    def block(self, block: Block) -> None:
        items = [item for item in block.items if self.uses[id(item)]]
        fused = {self.fuses(item) for item in items if isinstance(item, Node)}
        self.vectors = {}
        for item in items:
            if isinstance(item, Store):
                self.read(item.memory)
                self.store(item)
            elif not isinstance(item, Node):
                self.read()
                self.loop(item) if isinstance(item, Loop) else self.branch(item)
                self.vectors = {}
            elif item.op == "load":
                self.unread[item] = item
            elif item.op != "phi" and item not in fused:
                self.names[item] = self.value(item)
        self.read()


def module_text(graph: Graph, architecture: str) -> str:
    """Of the function `ENTRY`, which takes a table of pointers to its arguments."""
    writer = _Writer(graph)
    writer.block(graph.root)
    before, after, declared = _FLUSHING.get(architecture, ("", "", ""))
    arguments = (
        f"%at{k} = getelementptr ptr, ptr %table, i64 {k}\n%argument{k} = load ptr, ptr %at{k}"
        for k in sorted(writer.arguments)
    )
    head = f"define void @{ENTRY}(ptr %table) nounwind alignstack(64) {{\nentry:"
    parts = head, before, *arguments, *writer.lines, after, "ret void\n}", declared
    return "\n".join([*parts, *writer.declarations.values()])
