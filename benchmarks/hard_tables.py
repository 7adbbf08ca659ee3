"""Generated tables whose signal lies where few cuts, few categories or coarse arithmetic would lose it."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import expit
from sklearn.datasets import make_classification


def _classes(generator: np.random.Generator, signal: np.ndarray, share: float) -> np.ndarray:
    """Labels with these log-odds, shifted so that `share` of them are positive."""
    shift = brentq(lambda shift: expit(signal + shift).mean() - share, -50, 50)
    return generator.random(len(signal)) < expit(signal + shift)


def _frame(x: np.ndarray, **others: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(x, columns=[f"x{number}" for number in range(x.shape[1])]).assign(**others)


def zero_inflated(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    sizes, present = generator.normal(size=(rows, 9)), generator.random((rows, 9)) < np.linspace(0.03, 0.3, 9)
    signal = (present * np.sin(2 * sizes)) @ np.linspace(3, 1, 9)
    return _frame(present * np.exp(sizes + 4), y=_classes(generator, signal, 0.3))


def heavy_tailed_columns(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    x = generator.pareto(1.2, (rows, 9))
    signal = 4 * (x[:, :3] > [30, 60, 100]).sum(1) + 0.6 * np.log1p(x[:, 3]) - 0.6 * np.log1p(x[:, 4])
    return _frame(x, y=_classes(generator, signal, 0.1))


def heavy_tailed_label(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    x = generator.normal(size=(rows, 9))
    signal = 0.8 * x[:, 0] + 0.5 * x[:, 1] * (x[:, 2] > 0) + 0.4 * x[:, 3]
    return _frame(x, y=np.exp(signal + 0.4 * generator.normal(size=rows)))


def many_valued(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    x, towns, shops = generator.normal(size=(rows, 4)), *(generator.integers(0, count, rows) for count in (50, 500))
    signal = x[:, 0] / 2 + generator.normal(size=50)[towns] + generator.normal(size=500)[shops]
    named = {name: np.char.add(f"{name} ", codes.astype(str)) for name, codes in (("town", towns), ("shop", shops))}
    return _frame(x, **named, y=_classes(generator, signal, 0.3))


def rare_class(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    x = generator.normal(size=(rows, 9))
    signal = 1.2 * x[:, 0] + x[:, 1] * (x[:, 2] > 0) + 2 * (x[:, 3] > 2) - 0.7 * np.abs(x[:, 4])
    return _frame(x, y=_classes(generator, signal, 0.005))


def wide(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    """The wide job of the speed benchmark: half of its 330 columns matter."""
    x, y = make_classification(rows, 330, n_informative=165, n_redundant=0, random_state=generator.integers(2**31))
    return _frame(x, y=y)


def wide_noise(generator: np.random.Generator, rows: int) -> pd.DataFrame:
    """330 columns, of which every tenth matters: by its size, by a step in it, or together with its neighbour."""
    x = generator.normal(size=(rows, 330))
    sizes, steps, pairs = (
        x[:, 0:110:10],
        x[:, 110:220:10] > np.linspace(-1.5, 1.5, 11),
        x[:, 220::10] * (x[:, 221::10] > 0),
    )
    return _frame(x, y=_classes(generator, (0.4 * sizes + steps + 0.5 * pairs) @ np.linspace(1.5, 0.5, 11), 0.3))


HARD_TABLES: dict[str, Callable[[np.random.Generator, int], pd.DataFrame]] = {
    "zero-inflated": zero_inflated,
    "heavy-tailed columns": heavy_tailed_columns,
    "heavy-tailed label": heavy_tailed_label,
    "many-valued": many_valued,
    "rare class": rare_class,
    "330 columns": wide,
    "330 columns, mostly noise": wide_noise,
}
