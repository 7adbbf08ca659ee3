"""A released model as an ONNX graph.

The graph uses plain tensor operators on doubles. Runtimes evaluate ONNX's own tree operators in single precision
or break ties in their own way, and either would change predictions.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, ValueInfoProto, helper, numpy_helper

from pivot_actors.errors import InputError
from pivot_actors.learners.objectives import objective_of
from pivot_actors.models.model import Leaf, Model, Split, Term, Tree
from pivot_actors.version import VERSION

_OPSETS = [helper.make_opsetid("", 17), helper.make_opsetid("ai.onnx.ml", 2)]
_IR_VERSION = 8
_BLANK_CODE, _OTHER_CODE = -1, -2


@dataclass
class _GraphInput:
    """One input. Inside the graph a category is its place in `codes`, and a blank is NaN."""

    position: int
    kind: str
    codes: dict[str, int] = field(default_factory=dict)


class _Graph:
    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self.inputs: list[ValueInfoProto] = []
        self.outputs: list[ValueInfoProto] = []

    def constant(self, values: Any, dtype: type = np.float64) -> str:
        self.constants.append(numpy_helper.from_array(np.array(values, dtype), f"constant{len(self.constants)}"))
        return self.constants[-1].name

    def apply(self, operator: str, *inputs: str, **attributes: Any) -> str:
        result = f"value{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [result], **attributes))
        return result

    def input(self, name: str, element: int) -> str:
        self.inputs.append(helper.make_tensor_value_info(name, element, ["rows"]))
        return name

    def output(self, name: str, value: str, element: int, *widths: int) -> None:
        self.nodes.append(helper.make_node("Identity", [value], [name]))
        self.outputs.append(helper.make_tensor_value_info(name, element, ["rows", *widths]))


def to_onnx(model: Model) -> bytes:
    """Inputs: a vector `party/column` for each column in use. Outputs: `prediction`, any `probabilities`."""
    if model.protocol != "basic":
        raise InputError(
            "this model was trained with --protocol enhanced, so no party knows enough of it to export it; "
            "use it with `pivot predict`, or train it again with --protocol basic"
        )
    graph = _Graph()
    columns = _used_columns(model)
    table = _read_inputs(graph, columns)
    scores = _sum_terms if model.kind == "logistic" else _sum_leaves
    _write_outputs(graph, model, _add_offsets(graph, model, columns, table, scores(graph, model, columns, table)))
    exported = helper.make_model(
        helper.make_graph(graph.nodes, model.kind, graph.inputs, graph.outputs, graph.constants),
        opset_imports=_OPSETS,
        ir_version=_IR_VERSION,
        producer_name="pivot-actors",
        producer_version=VERSION,
    )
    inputs = [{"party": party, "column": name, "kind": column.kind} for (party, name), column in columns.items()]
    helper.set_model_props(
        exported, {"label": model.label.name, "classes": json.dumps(model.label.classes), "inputs": json.dumps(inputs)}
    )
    return bytes(exported.SerializeToString())


_GraphInputs = dict[tuple[str | None, str | None], _GraphInput]


def _used_columns(model: Model) -> _GraphInputs:
    uses: list[Split | Term] = [node for tree in model.trees for node in tree.nodes if isinstance(node, Split)]
    columns: _GraphInputs = {}
    for use in [*uses, *model.terms]:
        if use.party is None or use.column is None or use.kind is None:
            raise InputError("the model has a hidden split, so it cannot be exported")
        column = columns.setdefault((use.party, use.column), _GraphInput(len(columns), use.kind))
        grouped = use.categories or () if isinstance(use, Split) else ()
        for category in grouped if use.category is None else [use.category]:
            column.codes.setdefault(category, len(column.codes))
    for name in model.options.offset_columns:
        columns.setdefault((model.label.party, name), _GraphInput(len(columns), "number"))
    return columns


def _read_inputs(graph: _Graph, columns: _GraphInputs) -> str:
    """All inputs as one (rows, columns) table of doubles."""
    vectors = []
    for (party, name), column in columns.items():
        if column.kind != "category":
            vectors.append(graph.input(f"{party}/{name}", TensorProto.DOUBLE))
            continue
        codes = graph.apply(
            "LabelEncoder",
            graph.input(f"{party}/{name}", TensorProto.STRING),
            domain="ai.onnx.ml",
            keys_strings=["", *column.codes],
            values_int64s=[_BLANK_CODE, *column.codes.values()],
            default_int64=_OTHER_CODE,
        )
        blank = graph.apply("Equal", codes, graph.constant(_BLANK_CODE, np.int64))
        numbers = graph.apply("Cast", codes, to=TensorProto.DOUBLE)
        vectors.append(graph.apply("Where", blank, graph.constant(np.nan), numbers))
    if not vectors:  # A model that uses no column still needs to be told how many rows there are.
        vectors.append(graph.input("rows", TensorProto.DOUBLE))
    axis = graph.constant([1], np.int64)
    return graph.apply("Concat", *(graph.apply("Unsqueeze", vector, axis) for vector in vectors), axis=1)


def _sum_leaves(graph: _Graph, model: Model, columns: _GraphInputs, table: str) -> str:
    """Walk all trees at once, a level a step, and add up what the leaves reached contribute: (rows, scores)."""
    tests: list[tuple[int, float, float, bool]] = []
    children: list[tuple[int, int]] = []
    contributions: list[Sequence[float]] = []
    roots = []
    sets: dict[int, list[int]] = {}
    for tree in model.trees:
        roots.append(root := len(tests))
        for index, node in enumerate(tree.nodes, root):
            if isinstance(node, Split):
                column = columns[node.party, node.column]
                tests.append((column.position, *_left_interval(node, column), bool(node.blank_left)))
                if node.categories is not None:
                    sets[index] = [column.codes[category] for category in node.categories]
                children.append((root + node.right, root + node.left))
                contributions.append([0.0] * _score_count(model))
            else:  # A row that has reached its leaf stays there.
                tests.append((0, 0.0, 0.0, False))
                children.append((index, index))
                contributions.append(_contribution(model, tree, node))
    position, low, high, blank_left = (
        graph.constant(values, dtype)
        for values, dtype in zip(zip(*tests, strict=True), (np.int64, np.float64, np.float64, np.bool_), strict=True)
    )
    right, left = (graph.constant(side, np.int64) for side in zip(*children, strict=True))

    in_set = _set_test(graph, columns, sets, len(tests)) if sets else None
    shape = graph.apply("Concat", graph.apply("Shape", table, end=1), graph.constant([len(roots)], np.int64), axis=0)
    at = graph.apply("Expand", graph.constant([roots], np.int64), shape)
    for _ in range(max(map(_depth, model.trees))):
        value = graph.apply("GatherElements", table, graph.apply("Gather", position, at), axis=1)
        inside = graph.apply(
            "And",
            graph.apply("GreaterOrEqual", value, graph.apply("Gather", low, at)),
            graph.apply("LessOrEqual", value, graph.apply("Gather", high, at)),
        )
        if in_set is not None:
            inside = graph.apply("Or", inside, in_set(at, value))
        blank = graph.apply("And", _is_blank(graph, value), graph.apply("Gather", blank_left, at))
        goes_left = graph.apply("Or", inside, blank)
        at = graph.apply("Where", goes_left, graph.apply("Gather", left, at), graph.apply("Gather", right, at))
    reached = graph.apply("Gather", graph.constant(contributions), at)
    return graph.apply("ReduceSum", reached, graph.constant([1], np.int64), keepdims=0)


def _set_test(
    graph: _Graph, columns: _GraphInputs, sets: dict[int, list[int]], nodes: int
) -> Callable[[str, str], str]:
    """Whether each value is in the set of its node. Each set has a row of a table; other nodes share an empty one."""
    members = np.zeros((len(sets) + 1, max(len(column.codes) for column in columns.values()) + 1), np.bool_)
    starts = np.zeros(nodes, np.int64)
    for row, (node, codes) in enumerate(sets.items(), 1):
        members[row, codes] = True
        starts[node] = row * members.shape[1]
    table, start_of = graph.constant(members.ravel(), np.bool_), graph.constant(starts, np.int64)
    has_set, zero = graph.constant(starts > 0, np.bool_), graph.constant(0.0)
    no_code = graph.constant(members.shape[1] - 1)

    def test(at: str, value: str) -> str:
        is_code = graph.apply("And", graph.apply("Gather", has_set, at), graph.apply("GreaterOrEqual", value, zero))
        code = graph.apply("Cast", graph.apply("Where", is_code, value, no_code), to=TensorProto.INT64)
        return graph.apply("Gather", table, graph.apply("Add", graph.apply("Gather", start_of, at), code))

    return test


def _is_blank(graph: _Graph, values: str) -> str:
    # Older runtimes have IsNaN for single precision only. Narrowing keeps NaN and makes none.
    return graph.apply("IsNaN", graph.apply("Cast", values, to=TensorProto.FLOAT))


def _left_interval(split: Split, column: _GraphInput) -> tuple[float, float]:
    if split.categories is not None:
        return np.inf, -np.inf
    if split.category is not None:
        return column.codes[split.category], column.codes[split.category]
    return -np.inf, np.inf if split.threshold is None else split.threshold


def _depth(tree: Tree, index: int = 0) -> int:
    node = tree.nodes[index]
    return 1 + max(_depth(tree, node.left), _depth(tree, node.right)) if isinstance(node, Split) else 0


def _score_count(model: Model) -> int:
    return objective_of(model).outputs if model.kind in ("gbdt", "logistic") else len(model.label.classes) or 1


def _contribution(model: Model, tree: Tree, leaf: Leaf) -> Sequence[float]:
    scores = [0.0] * _score_count(model)
    if leaf.value is not None:
        scores[tree.output] = leaf.value
    elif leaf.probabilities is not None:
        return leaf.probabilities
    elif leaf.label is not None:
        scores[leaf.label] = 1.0
    else:
        raise InputError("the model has a hidden leaf, so it cannot be exported")
    return scores


def _sum_terms(graph: _Graph, model: Model, columns: _GraphInputs, table: str) -> str:
    """Each term's value times its weights: (rows, scores)."""
    terms = model.terms
    if not terms:
        raise InputError("the model has no weights, so it cannot be exported")
    used = [columns[term.party, term.column] for term in terms]
    value = graph.apply("Gather", table, graph.constant([column.position for column in used], np.int64), axis=1)
    blank = _is_blank(graph, value)
    codes = [np.nan if t.category is None else column.codes[t.category] for t, column in zip(terms, used, strict=True)]
    indicator = graph.apply(
        "Or",
        graph.apply("And", blank, graph.constant([term.blank for term in terms], np.bool_)),
        graph.apply("Equal", value, graph.constant(codes)),
    )
    design = graph.apply(
        "Where",
        graph.apply("Or", blank, graph.constant([t.blank or t.category is not None for t in terms], np.bool_)),
        graph.apply("Cast", indicator, to=TensorProto.DOUBLE),
        value,
    )
    return graph.apply("MatMul", design, graph.constant([term.weights for term in terms]))


def _add_offsets(graph: _Graph, model: Model, columns: _GraphInputs, table: str, scores: str) -> str:
    for name, operator in ((model.options.offset, "Identity"), (model.options.exposure, "Log")):
        if name is not None:
            position = graph.constant([columns[model.label.party, name].position], np.int64)
            scores = graph.apply("Add", scores, graph.apply(operator, graph.apply("Gather", table, position, axis=1)))
    return scores


def _write_outputs(graph: _Graph, model: Model, scores: str) -> None:
    additive, link = model.kind in ("gbdt", "logistic"), objective_of(model).link.onnx
    if additive:
        scores = graph.apply("Add", scores, graph.constant(model.base or 0.0))
    mean = scores if additive else graph.apply("Div", scores, graph.constant(len(model.trees)))
    if model.task == "regression":
        numbers = graph.apply("Squeeze", mean, graph.constant([1], np.int64))
        graph.output("prediction", graph.apply(link, numbers), TensorProto.DOUBLE)
        return
    classes = model.label.classes
    if additive and len(classes) == 2:  # The softmax of (0, s) is the sigmoid of s.
        scores = graph.apply("Mul", scores, graph.constant([0.0, 1.0]))
    winner = graph.apply("ArgMax", scores, axis=1, keepdims=0, select_last_index=0)
    graph.output("prediction", graph.apply("Gather", graph.constant(classes, object), winner), TensorProto.STRING)
    if model.probabilities:
        shares = graph.apply(link, scores, axis=1) if additive else mean
        graph.output("probabilities", shares, TensorProto.DOUBLE, len(classes))
