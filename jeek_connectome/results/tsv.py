"""Write tables whose text stays text in a spreadsheet, and read them back unchanged."""

from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from ..io.files import reading

_RISKY = ("=", "+", "-", "@", "\t", "\r", "\n", "'")


def _guard(value: Any) -> Any:
    is_risky = isinstance(value, str) and (
        value.startswith(_RISKY) or value.lstrip().startswith(_RISKY)
    )
    return f"'{value}" if is_risky else value


def write_tsv(table: pd.DataFrame, target: Path | TextIO, header: bool = True) -> list[str]:
    """Write the table, with an apostrophe before text that could be a formula; return its types."""
    kinds = {"b": "bool", "f": "float", "i": "int", "u": "int"}
    types = [kinds.get(dtype.kind, "text") for dtype in table.dtypes]
    texts = [name for name, kind in zip(table, types, strict=True) if kind == "text"]
    guarded = table.assign(
        **{name: table[name].map({v: _guard(v) for v in table[name].unique()}) for name in texts}
    ).rename(columns=_guard)
    guarded.to_csv(target, sep="\t", index=False, header=header, na_rep="n/a", lineterminator="\n")
    return types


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
