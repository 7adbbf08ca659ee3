"""The own formats of Stata, SAS and Weka, through pandas and SciPy."""

import io
import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from pivot_actors.data.readers.encodings import to_utf8
from pivot_actors.data.readers.typed import frame_sheet
from pivot_actors.data.sheet import NoRows, Sheet, check_size, unreadable
from pivot_actors.data.source import Settings
from pivot_actors.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

# What pandas makes of the zero in a SAS transport file.
_TRANSPORT_ZERO = 16.0**-65


def _sheet(origin: str, format: str, read: Callable[[], "pd.DataFrame"], settings: Settings) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"):
            frame = read()
    except (InputError, MemoryError):
        raise
    except StopIteration:
        raise NoRows(f"{origin} has no rows of data", public="its dataset has no rows") from None
    except Exception as error:  # The libraries raise whatever a damaged file makes them trip over.
        raise unreadable(
            f"{origin} is {format} that is damaged, or of a sort that cannot be read ({type(error).__name__}); "
            "save the table as CSV or Parquet"
        ) from None
    return frame_sheet(frame, settings, origin)


def stata_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    """A value with a label counts as that label, as it does in the CSV file that Stata exports."""
    import pandas as pd

    def read() -> pd.DataFrame:
        try:
            frame = pd.read_stata(io.BytesIO(data))
        except ValueError:  # Two values have one label.
            return pd.read_stata(io.BytesIO(data), convert_categoricals=False)
        # A quantity may have labels for a few of its values only, so it is not yet known to be a category.
        return frame.astype(dict.fromkeys(frame.select_dtypes("category").columns, object))

    return _sheet(origin, "a Stata file", read, settings)


def sas_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    import pandas as pd

    def read() -> pd.DataFrame:
        transport = data.startswith(b"HEADER RECORD")
        options: Any = (
            {"format": "xport", "encoding": "cp1252"} if transport else {"format": "sas7bdat", "encoding": "infer"}
        )
        with pd.read_sas(io.BytesIO(data), iterator=True, **options) as reader:
            check_size(origin, reader.nobs if transport else reader.row_count, 1 if transport else reader.column_count)
            frame: pd.DataFrame = reader.read()
        return frame.replace(_TRANSPORT_ZERO, 0.0) if transport else frame

    return _sheet(origin, "a SAS file", read, settings)


def arff_sheet(origin: str, data: bytes, settings: Settings) -> Sheet:
    import pandas as pd
    from scipy.io.arff import loadarff

    def read() -> pd.DataFrame:
        records, meta = loadarff(io.StringIO(to_utf8(origin, data, None)[0].decode(), newline=None))
        frame = pd.DataFrame(records)
        for name, kind in zip(meta.names(), meta.types(), strict=True):
            if kind == "nominal":
                frame[name] = frame[name].str.decode("ascii").astype("category")
        return frame

    return _sheet(origin, "a Weka ARFF file", read, settings)
