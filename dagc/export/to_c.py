"""One self-contained C99 file: the CPU back end's two programs as tables, and the loops that run them."""

import re
from collections.abc import Iterator
from pathlib import Path
from string import Template

import numpy as np

from dagc.arrays import Array
from dagc.arrays.grouping import offsets
from dagc.backends import dtype_name
from dagc.backends.cpu import single
from dagc.backends.cpu.program import lower, schedule
from dagc.backends.tiles import MAX_PARENTS
from dagc.errors import DagcError
from dagc.export.text import comment, title
from dagc.ir import Graph


def _table(name: str, array: Array) -> str:
    kind = "real" if array.dtype.kind == "f" else f"{array.dtype.name}_t"
    items = [repr(item) + ("u" if array.dtype == np.uint64 else "") for item in array.ravel().tolist()] or [
        "0"
    ]  # C has no empty arrays
    lines = ",\n".join(",".join(items[at : at + 20]) for at in range(0, len(items), 20))
    return f"static const {kind} {name}[] = {{\n{lines}}};\n"


def _parameter_names(graph: Graph) -> list[str]:
    """They are not the inputs' own, which may be any text. There are always two."""
    return ["g", "shift", *(f"input{k}" for k in range(2, len(graph.inputs)))]


def _functions(graph: Graph, prefix: str, real: str, paired: bool, gradient: bool) -> dict[str, list[str]]:
    """The signature of each public function, and its statements."""
    names = _parameter_names(graph)
    read, unread = names[: len(graph.inputs)], names[len(graph.inputs) :]
    inputs = ", ".join(f"const {real} *{name}" for name in names)
    derivatives = ", ".join(f"{real} *d{name}" for name in names)
    passed, derivatives_passed = (", ".join(letter + name for name in names) for letter in ("", "d"))
    gather = [f"Inputs inputs = {{{', '.join(read)}}};", *(f"(void){name};" for name in unread)]
    batch = f"int {prefix}_eval_batch(size_t count, {inputs}, {real} *values)"
    functions = {
        batch: [*gather, "return sweep(count, inputs, values);"],
        f"void {prefix}_eval_all({inputs}, {real} *out)": [*gather, "sweep(1, inputs, out);"],
    }
    one_value = {f"{prefix}_eval({inputs}": [f"{prefix}_eval_all({passed}, value);"]}
    if gradient:
        functions[
            f"void {prefix}_gradient_all({inputs}, const {real} *weights, {real} *out, {derivatives})"
        ] = [
            f"real *const by_inputs[INPUTS] = {{{', '.join('d' + name for name in read)}}};",
            *gather,
            *(f"(void)d{name};" for name in unread),
            "gradient(inputs, weights, out, by_inputs);",
        ]
        one_value[f"{prefix}_gradient({inputs}, {derivatives}"] = [
            "const real weight[PARTS] = {1};",
            f"{prefix}_gradient_all({passed}, weight, value, {derivatives_passed});",
        ]
    for start, statements in one_value.items() if not graph.output_shape else ():
        if paired:
            functions[f"void {start}, {real} *value)"] = statements
        else:
            functions[f"{real} {start})"] = ["real value[1];", *statements, "return *value;"]
    return functions


def _arguments(graph: Graph, gradient: bool) -> list[str]:
    """A line for each, for the comment at the top."""
    described = [
        f"{comment(s.name)}, shape {s.shape}{', or NULL for zeros' * s.optional}" for s in graph.inputs
    ]
    lines = [
        f"{name}: {text}" for name, text in zip(_parameter_names(graph), [*described, "not read; pass NULL"])
    ]
    lines.append(f"out: {f'shape {graph.output_shape}' if graph.output_shape else 'one number'}")
    if gradient:
        lines.append("dg and the like: the derivatives of the value, or of the sum of weights * out; or NULL")
    return lines


def _template(name: str) -> Template:
    return Template(Path(__file__).with_name(name).read_text())


def pieces(
    graph: Graph, prefix: str = "dagc", dtype: str = "float64", gradient: bool = False
) -> Iterator[str]:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,40}", prefix):
        raise DagcError(f"the prefix must be a C identifier that starts with a letter, not {prefix!r}")
    kind = np.dtype(dtype_name(dtype))
    plan = schedule(graph, kind)
    paired = kind.kind == "c"
    program = lower(plan)
    alone = single.lower_single(plan)
    real = "double" if np.finfo(kind).bits == 64 else "float"
    halves = alone.code.astype(f"u{2 * alone.code.itemsize}")
    terms = halves[::2] | halves[1::2] << 8 * alone.code.itemsize
    sizes = np.array([spec.size for spec in graph.inputs], np.int32)
    owner = np.searchsorted(offsets(sizes), program.operands.entry, "right").astype(np.int32) - 1
    entry = (program.operands.entry - offsets(sizes)[owner]).astype(np.int32)
    tables = {"runs": program.runs, "code": program.code, "results": program.results}
    tables |= program.operands._asdict() | {"sizes": sizes, "input": owner, "entry": entry}
    tables |= {"steps": alone.runs, "terms": terms, "panels": alone.panels, "places": alone.results}
    functions = _functions(graph, prefix, real, paired, gradient)
    cases = " ".join(f"CASE({height})" for height in range(1, MAX_PARENTS + 1))
    backward = _template("gradient.c.in").substitute(prefix=prefix, cases=cases, term_count=len(terms))
    yield _template("eval.c.in").substitute(
        title=comment(title(graph)),
        declarations="\n *   ".join(f"{signature};" for signature in functions),
        arguments="\n *   ".join(_arguments(graph, gradient)),
        prefix=prefix,
        real=real,
        parts=1 + paired,
        pairs=", and a complex number is two reals: its real part, then its imaginary part" * paired,
        panel=single.LANES,
        panels=len(alone.panels),
        widest=alone.widest,
        step_count=len(alone.runs),
        tape=alone.total * gradient,
        term_type=f"{terms.dtype.name}_t",
        inputs=len(sizes),
        outputs=len(program.results),
        operands=len(graph.operands),
        slots=program.slots,
        sources=program.sources,
        run_count=len(program.runs),
        max_parents=MAX_PARENTS,
        code_type=f"{program.code.dtype.name}_t",
        tables="".join(_table(f"{prefix}_{name}", array) for name, array in tables.items()),
        cases=cases,
        gradient=f"\n{backward}" * gradient,
        functions="\n".join(
            "\n    ".join([f"{signature} {{", *statements]) + "\n}\n"
            for signature, statements in functions.items()
        ),
    )
