"""Write tables whose text stays text in a spreadsheet, and read them back unchanged."""

import re
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import orjson
import pandas as pd

from ..utils.storage import reading

_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def _guard(value: Any) -> Any:
    is_risky = isinstance(value, str) and (
        value.startswith(_RISKY) or value.lstrip().startswith(_RISKY)
    )
    return f"'{value}" if is_risky else value


def write_tsv(table: pd.DataFrame, target: Path | TextIO, header: bool = True) -> list[str]:
    """Write the table, with an apostrophe before text that could be a formula; return its types."""
    columns = [[_field(name)] * header + _fields(column) for name, column in table.items()]
    text = "".join("\t".join(row) + "\n" for row in zip(*columns, strict=True))
    if isinstance(target, Path):
        target.write_text(text, encoding="utf-8", newline="")
    else:
        target.write(text)
    kinds = {"b": "bool", "f": "float", "i": "int", "u": "int"}
    return [kinds.get(dtype.kind, "text") for dtype in table.dtypes]


def _fields(column: pd.Series) -> list[str]:
    values = column.to_numpy()
    fields, is_done = np.empty(len(values), object), np.zeros(len(values), bool)
    if values.dtype == float:
        # The digits take most of the time. Between these bounds, orjson finds Python's far sooner.
        is_done = (np.abs(values) >= 1e-4) & (np.abs(values) < 1e16)
        digits = orjson.dumps(values[is_done], option=orjson.OPT_SERIALIZE_NUMPY).decode()
        fields[is_done] = digits[1:-1].split(",")
    codes, distinct = pd.factorize(values[~is_done])
    texts = map(repr, distinct.tolist()) if values.dtype == float else map(_field, distinct)
    fields[~is_done] = np.array([*texts, "n/a"], dtype=object)[codes]
    return fields.tolist()


def _field(value: Any) -> str:
    text = str(_guard(value))
    return '"{}"'.format(text.replace('"', '""')) if re.search('["\t\r\n]', text) else text


def read_tsv(path: Path, types: list[str]) -> pd.DataFrame:
    with reading(path):
        table = pd.read_csv(path, sep="\t", dtype=str, keep_default_na=False)
        for name, kind in zip(list(table), types, strict=True):
            if kind == "text":
                table[name] = table[name].str.removeprefix("'")
            elif kind == "bool":
                table[name] = table[name] == "True"
            else:
                table[name] = table[name].replace("n/a", "nan").to_numpy(dtype=str).astype(kind)
    return table.rename(columns=lambda name: name.removeprefix("'"))
