"""The result of a SQL query, through SQLAlchemy. No message shows the URL, which may hold a password."""

from pathlib import Path
from typing import Any
from urllib.parse import quote, quote_plus, unquote

from pivot_actors.data.readers.typed import rows_sheet
from pivot_actors.data.sheet import Sheet, unreadable
from pivot_actors.data.source import Settings

_ORIGIN = "the query's result"
_BATCH_ROWS = 10_000
_CONNECT_SECONDS = 15


def database_sheet(url: str, query: str, settings: Settings) -> Sheet:
    import sqlalchemy

    address = parse_url(url)
    engine = None
    # Raised outside the handlers, so that not even a traceback leads to the driver's own message.
    try:
        engine = sqlalchemy.create_engine(address, poolclass=sqlalchemy.NullPool)
        with engine.connect() as connection:  # never committed
            # The query goes to the driver as it is: a colon or a per cent sign is not a parameter.
            streaming = connection.execution_options(stream_results=True, no_parameters=True)
            return fetch_sheet(streaming.exec_driver_sql(query), settings)
    except (ImportError, sqlalchemy.exc.NoSuchModuleError):
        problem = f"no driver for {address.drivername!r} is installed; PostgreSQL's comes with pivot-actors[postgres]"
    except (sqlalchemy.exc.SQLAlchemyError, ValueError, TypeError) as error:
        problem = " ".join(without_secrets(str(getattr(error, "orig", None) or error), address).split())
    finally:
        if engine is not None:
            engine.dispose()
    raise unreadable(f"cannot read from the {address.get_backend_name()} database: {problem}")


def parse_url(url: str) -> Any:
    import sqlalchemy

    try:
        address = sqlalchemy.make_url(url)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        address = None
    # After a bare @ in a password, the rest of it would be taken for the host, and shown.
    if address is None or (address.password and url.partition("://")[2].partition(":")[2].count("@") > 1):
        raise unreadable(
            "the dataset's url is not like postgresql://user:password@host/database; write @ in a password as %40"
        )
    if address.drivername in ("postgres", "postgresql"):
        address = address.set(drivername="postgresql+psycopg")
    if address.drivername.startswith("postgresql+psycopg") and "connect_timeout" not in address.query:
        address = address.update_query_dict({"connect_timeout": str(_CONNECT_SECONDS)})
    file = address.database if address.get_backend_name() == "sqlite" and "uri" not in address.query else None
    if file and file != ":memory:" and not Path(file).is_file():  # connecting would create it
        raise unreadable(f"cannot read the SQLite database {file}: there is no such file")
    return address


def url_beside(url: str | None, folder: Path) -> str | None:
    """A relative SQLite path starts at `folder`, unless only the working directory has the file, as in release 0.2."""
    if url is None or not url.startswith("sqlite"):
        return url
    import sqlalchemy

    try:
        address = sqlalchemy.make_url(url)
    except (sqlalchemy.exc.ArgumentError, ValueError):
        return url  # Reading it says what is wrong.
    name = address.database or ""
    is_uri = "uri" in address.query and name.startswith("file:")
    file = Path(unquote(name.removeprefix("file:")) if is_uri else name)
    if file.name in ("", ":memory:") or file.is_absolute() or (file.exists() and not (folder / file).exists()):
        return url
    name = f"file:{quote(str(folder / file))}" if is_uri else str(folder / file)
    return address.set(database=name).render_as_string(hide_password=False)


def without_secrets(message: str, address: Any) -> str:
    secrets = [address.password]
    for key, values in address.normalized_query.items():
        if any(word in key.lower() for word in ("pass", "pwd", "secret", "token", "odbc_connect")):
            secrets.extend(values)
    for secret in filter(None, secrets):
        for spelled in (secret, quote(secret, safe=""), quote_plus(secret)):
            message = message.replace(spelled, "***")
    return message


def fetch_sheet(result: Any, settings: Settings) -> Sheet:
    names = [str(name) for name in result.keys()]  # noqa: SIM118
    return rows_sheet(_ORIGIN, names, result.partitions(_BATCH_ROWS), settings)
