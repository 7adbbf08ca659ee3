"""The start of every training: each party reads its columns, and all learn the job's public facts."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pydantic import Field

from pivot_actors.data import Labels, Table, bin_columns, compare_with_training, fit_columns
from pivot_actors.data.labels import read_common_labels
from pivot_actors.data.offsets import offset_spellings
from pivot_actors.errors import public_input_error
from pivot_actors.learners.checkpoints import Checkpoints, Journal
from pivot_actors.learners.coins import SecretCoins
from pivot_actors.learners.gaps import spread_labels, with_blanks, without_rare_cuts
from pivot_actors.learners.objectives import OBJECTIVES, objective_of
from pivot_actors.learners.objectives.labels import for_model, for_training, objective_for
from pivot_actors.learners.root_mask import RootMask
from pivot_actors.learners.sampling import columns_a_node
from pivot_actors.learners.sources import EarlierModel
from pivot_actors.learners.targets import label_bits, label_scale, precision_warnings, weight_warnings
from pivot_actors.models.columns import ColumnCuts, Spelling
from pivot_actors.models.directions import check_directions
from pivot_actors.models.model import Label, Model, PartyColumns, usual_objective
from pivot_actors.models.options import TrainOptions
from pivot_actors.runtime import Message, Purpose, Session

COLUMN_NAMES = Purpose("column_names", "the names of each party's columns")
LABEL_FACTS = Purpose("label", "who holds the label, its class names or its scale, and whether rows have weights")

# A linear model has no cuts; this bounds the categories that it keeps of a column.
_LINEAR_CATEGORIES = 32
_ROWS_A_SLOT = 10


class ColumnNames(Message):
    """The columns that the sender trains on."""

    names: tuple[str, ...]


class LabelFacts(Message):
    """What all may know of the label; the defaults if the sender does not hold it."""

    held: bool = False
    classes: tuple[str, ...] = ()
    offset: float = Field(0.0, gt=-1e300, lt=1e300, allow_inf_nan=False)
    step: float = Field(1.0, gt=0, lt=1e290, allow_inf_nan=False)
    weighted: bool = False


@dataclass(frozen=True)
class OwnInputs:
    """One party's table as a training sees it."""

    columns: tuple[ColumnCuts, ...]
    labels: Labels | None
    facts: LabelFacts
    offset_spellings: dict[str, Spelling]
    warnings: list[str] = field(repr=False)


@dataclass(frozen=True)
class Training:
    """`model` has every public fact but no trees or terms yet. Only the party numbered `holder` has `labels`.

    Where the label's scale is secret, only the holder's `model` has it. A job that hides splits has `coins`. If it
    continues an `earlier` model, `options.trees` counts that model's rounds too.
    """

    options: TrainOptions
    model: Model
    table: Table
    columns: tuple[ColumnCuts, ...]
    labels: Labels | None
    holder: int
    weighted: bool
    checkpoints: Checkpoints
    coins: SecretCoins | None
    offset_spellings: dict[str, Spelling]
    earlier: EarlierModel | None
    warnings: list[str] = field(repr=False)

    @property
    def mask(self) -> RootMask:
        return RootMask.of(self.options.joining, len(self.model.parties), self.holder, self.table.present)


@dataclass(frozen=True)
class Fitted:
    """The released model, and what this party alone keeps of it, in types that suit msgpack."""

    model: Model
    state: dict[str, Any] = field(repr=False)


def category_slots(options: TrainOptions, rows: int) -> int:
    """More slots than this would hold too few rows each to be of use."""
    return min(options.growth.category_slots, rows // _ROWS_A_SLOT)


def scale_is_secret(options: TrainOptions) -> bool:
    """Whether a numeric label's offset and step stay with its holder. Public bounds alone give them away."""
    return options.hide == "shape" and (options.bounds is None or options.offset is not None)


def read_training(table: Table, label: str, options: TrainOptions, *, whole: Table, min_leaf: int = 1) -> OwnInputs:
    """If the job has rows that a party lacks, the labels are those of `table.own()`."""
    names, labels, facts, rows = list(table.columns), None, LabelFacts(), table.rows
    if options.joining.leaves_gaps:
        table = whole = table.own()
    if label in names:
        task = "classification" if options.model == "logistic" else options.task
        labels = read_common_labels(
            table, label, task, options.bounds, options.sample_weight, options.class_weight, whole=whole
        )
        labels = for_training(labels, table, label, options, whole=whole)
        names = [name for name in names if name not in (label, *options.beside_label)]
        weighted, (offset, step) = labels.weights is not None, (0.0, 1.0)
        if objective_for(labels, label, options).scales_label:
            offset, step = label_scale(labels, label_bits(options, rows, weighted))
        facts = LabelFacts(held=True, classes=labels.classes, offset=offset, step=step, weighted=weighted)
    cuts, slots = options.max_splits or _LINEAR_CATEGORIES, category_slots(options, rows)
    columns, warnings = fit_columns(table, names, cuts, options.bounds, slots, options.growth.min_samples_leaf)
    if options.join == "left" and labels is None and options.bounds is None:
        columns = with_blanks(columns)
        if min_leaf > 1 and options.protocol == "basic" and options.model != "logistic":
            columns = tuple(without_rare_cuts(table, columns, cuts, min_leaf))
    warnings += (*labels.warnings, *weight_warnings(labels, options)) if labels else ()
    if labels and labels.strays:
        # Whoever writes the bounds could otherwise test any label for free, by whether the job stops.
        if options.epsilon is None:
            raise labels.strays
        stand_in = repr(labels.classes[0]) if labels.classes else "the middle of the range"
        warnings.append(f"{labels.strays}. Such labels were read as {stand_in}")
    spellings = offset_spellings(table, options) if labels else {}
    return OwnInputs(columns, labels, facts, spellings, warnings)


def read_again(
    table: Table, options: TrainOptions, earlier: EarlierModel, holds_label: bool, *, whole: Table
) -> OwnInputs:
    """The columns, their cuts, and the label's classes or scale stay those of the model that the job continues."""
    labels, facts, label = None, LabelFacts(), earlier.model.label
    if options.joining.leaves_gaps:
        table = whole = table.own()
    if holds_label:
        labels = for_model(table, earlier.model, options, earlier.offset_spellings, whole=whole)
        weighted = labels.weights is not None
        facts = LabelFacts(held=True, classes=label.classes, offset=label.offset, step=label.step, weighted=weighted)
    if not earlier.layout.blanks and options.bounds is None:
        _refuse_blanks(table, earlier)
    warnings = compare_with_training(table, earlier.columns)
    return OwnInputs(earlier.columns, labels, facts, earlier.offset_spellings, warnings)


def _refuse_blanks(table: Table, earlier: EarlierModel) -> None:
    cuts = earlier.layout.max_splits
    for column, bins in zip(earlier.columns, bin_columns(table, earlier.columns, cuts), strict=True):
        problem = "is blank, and --continue cannot add blanks to a model that was trained without any; train anew"
        table.column(column.name).refuse(bins == cuts + 1, problem)


def bare_model(
    parties: Sequence[PartyColumns], facts: Sequence[LabelFacts], label: str, options: TrainOptions
) -> Model:
    holders = [(party.name, fact) for party, fact in zip(parties, facts, strict=True) if fact.held]
    if not holders:
        raise public_input_error(f"no party has the label column {label!r}")
    if len(holders) > 1:
        names = " and ".join(name for name, _ in holders)
        raise public_input_error(f"{names} each have a column {label!r}; only one may hold the label, so drop the rest")
    if not any(party.columns for party in parties):
        raise public_input_error("no party has a usable column beside the label")
    ((holder, fact),) = holders
    if options.probabilities and not fact.classes:
        raise public_input_error(f"--probabilities needs classes, but {label!r} is read as numbers; see --task")
    objective = options.objective or usual_objective(fact.classes)
    if options.min_gain and OBJECTIVES[objective].scales_label and scale_is_secret(options):
        raise public_input_error("--min-gain is in the label's units, which --hide shape hides; leave it out")
    return Model(
        format=2 if options.joining.leaves_gaps or options.objective or options.offset else 1,
        kind=options.model,
        task="classification" if fact.classes else "regression",
        objective=objective if options.model == "gbdt" else None,
        protocol=options.protocol,
        hide=options.hide,
        parties=tuple(parties),
        label=Label(name=label, party=holder, classes=fact.classes, offset=fact.offset, step=fact.step),
        probabilities=options.probabilities,
        settings=options.settings(),
    )


async def begin(
    session: Session,
    table: Table,
    label: str,
    options: TrainOptions,
    journal: Journal | None,
    *,
    whole: Table,
    earlier: EarlierModel | None = None,
    min_leaf: int = 1,
) -> Training:
    with session.phase("describe"):
        if earlier is None:
            mine = await asyncio.to_thread(read_training, table, label, options, whole=whole, min_leaf=min_leaf)
        else:
            options = options.model_copy(update={"trees": earlier.model.rounds + options.growth.trees})
            holds_label = session.names[session.me] == earlier.model.label.party
            mine = await asyncio.to_thread(read_again, table, options, earlier, holds_label, whole=whole)
        names = await session.reveal(COLUMN_NAMES, ColumnNames(names=tuple(column.name for column in mine.columns)))
        shown = mine.facts.model_copy(update={"offset": 0.0, "step": 1.0}) if scale_is_secret(options) else mine.facts
        facts = await session.reveal(LABEL_FACTS, shown)
        assert names is not None and facts is not None
        facts[session.me] = mine.facts
        parties = [PartyColumns(name=name, columns=each.names) for name, each in zip(session.names, names, strict=True)]
        model = bare_model(parties, facts, label, options)
        # Refuses a wrong --max-features now, before the job is charged for.
        columns_a_node(options, model.task, sum(len(party.columns) for party in parties))
        check_directions(options, model, session.names[session.me], mine.columns)
        checkpoints, coins = Checkpoints(session, None, {}), None
        # A job that catches cheats is never resumed, and draws its coins inside the circuit.
        if options.security == "semi-honest":
            checkpoints = await Checkpoints.resume(session, journal)
            coins = await SecretCoins.of(checkpoints) if options.hide else None
    holder = session.names.index(model.label.party)
    scaled = objective_of(model).scales_label
    warnings = mine.warnings + (precision_warnings(mine.labels, model.label) if mine.labels and scaled else [])
    labels = mine.labels
    if labels and options.joining.leaves_gaps:
        labels = await asyncio.to_thread(spread_labels, labels, table)
    return Training(
        options,
        model,
        table,
        mine.columns,
        labels,
        holder,
        facts[holder].weighted,
        checkpoints,
        coins,
        mine.offset_spellings,
        earlier,
        warnings,
    )
