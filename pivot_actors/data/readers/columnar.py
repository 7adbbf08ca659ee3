"""The files that Arrow reads: Parquet, Feather and ORC."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from pivot_actors.data.readers.files import check_expansion
from pivot_actors.data.readers.typed import arrow_sheet
from pivot_actors.data.sheet import Cells, Sheet, check_size, unreadable
from pivot_actors.data.source import Settings


@contextmanager
def _reading(origin: str, format: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise unreadable(f"{origin} is a damaged or incomplete {format} file: {error}") from None


def parquet_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    import pyarrow.parquet as pq

    with _reading(origin, "Parquet"):
        metadata = pq.read_metadata(pa.BufferReader(data))
        schema = metadata.schema.to_arrow_schema()
        check_size(origin, metadata.num_rows, len(schema.names))
        groups = map(metadata.row_group, range(metadata.num_row_groups))
        check_expansion(origin, len(data), sum(group.total_byte_size for group in groups))
        table = pq.ParquetFile(
            pa.BufferReader(data),
            # As dictionaries, long values that repeat can be measured before they are written out.
            read_dictionary=_flat(metadata, schema.names),
            # In nanoseconds, Spark's dates before 1677 or after 2262 would wrap round.
            coerce_int96_timestamp_unit="us",
        ).read()
    return _checked_sheet(origin, table, settings, schema)


def feather_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    with _reading(origin, "Feather"):
        file = pa.ipc.open_file(pa.BufferReader(data))
        table = _gathered(origin, len(data), map(file.get_batch, range(file.num_record_batches)), file.schema)
        table.validate(full=True)  # The file's offsets are taken as they are.
    return _checked_sheet(origin, table, settings)


def orc_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    import pyarrow.orc

    with _reading(origin, "ORC"):
        file = pyarrow.orc.ORCFile(pa.BufferReader(data))
        check_size(origin, file.nrows, len(file.schema))
        table = _gathered(origin, len(data), map(file.read_stripe, range(file.nstripes)), file.schema)
    return _checked_sheet(origin, table, settings)


def _gathered(origin: str, packed: int, batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> pa.Table:
    kept, size = [], 0
    for batch in batches:
        size += batch.nbytes
        check_expansion(origin, packed, size)
        kept.append(batch)
    return pa.Table.from_batches(kept, schema)


def _checked_sheet(origin: str, table: pa.Table, settings: Settings, schema: pa.Schema | None = None) -> Sheet:
    check_expansion(origin, None, sum(map(_text_bytes, table.columns)))
    return arrow_sheet(origin, table, settings, schema)


def _flat(metadata: Any, names: list[str]) -> list[str]:
    leaves = (metadata.schema.column(number) for number in range(metadata.num_columns))
    return [leaf.path for leaf in leaves if leaf.physical_type == "BYTE_ARRAY" and leaf.path in names]


def _text_bytes(cells: Cells) -> int:
    if not pa.types.is_dictionary(cells.type) or pa.types.is_primitive(cells.type.value_type):
        return 0
    return sum(pc.sum(pc.binary_length(chunk.dictionary).take(chunk.indices)).as_py() or 0 for chunk in cells.chunks)
