"""The paper's cohort, through nilearn's fetcher."""

from pathlib import Path
from typing import Any

from ..utils.checks import check_choice
from .cohort import Cohort, load_cohort

ATLASES = ("dosenbach160", "aal", "cc200", "cc400", "ez", "ho", "tt")


def load_abide(
    atlas: str,
    data_dir: Path | None,
    *,
    pipeline: str = "cpac",
    band_pass: bool = False,
    global_signal: bool = False,
    quality_checked: bool = True,
    **options: Any,
) -> Cohort:
    """Download what the cache lacks, and read it. `options` go to `load_cohort`."""
    from nilearn import datasets

    atlas = atlas.lower()
    check_choice("ABIDE's atlas", atlas, ATLASES)
    roots = [Path(folder) for folder in datasets.get_data_dirs(data_dir and str(data_dir))]
    root = next((folder for folder in roots if (folder / "ABIDE_pcp").is_dir()), roots[0])
    strategy = f"{'filt' if band_pass else 'nofilt'}_{'global' if global_signal else 'noglobal'}"
    folder = root / "ABIDE_pcp" / pipeline / strategy

    def fetch(derivatives: list[str]) -> Any:
        try:
            return datasets.fetch_abide_pcp(
                data_dir=str(root),
                pipeline=pipeline,
                band_pass_filtering=band_pass,
                global_signal_regression=global_signal,
                quality_checked=quality_checked,
                derivatives=derivatives,
                verbose=int(bool(derivatives and options.get("verbose"))),
            )
        except OSError as error:
            raise ValueError(
                f"ABIDE's {atlas} series are not all in {root / 'ABIDE_pcp'} and could not be "
                f"downloaded ({type(error).__name__}). Without a network, run this command once on "
                "a connected machine, copy its ABIDE_pcp folder here, and give the folder that "
                "holds it as --data-dir."
            ) from error

    table = fetch([]).phenotypic
    files = [folder / f"{name}_rois_{atlas}.1D" for name in table["FILE_ID"]]
    # The fetcher parses every file and drops its header, so it is asked only to download.
    if not all(path.exists() for path in files):
        try:
            fetch([f"rois_{atlas}"])
        except ValueError:
            if not all(path.exists() for path in files):
                raise
    table = table.assign(group=table["DX_GROUP"].map({1: "autism", 2: "control"}))
    return load_cohort(files, table, "group", atlas, id_column="FILE_ID", **options)
