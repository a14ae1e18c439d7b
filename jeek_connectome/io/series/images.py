"""Extract region time series from a 4-D image, through nilearn."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import nibabel as nib
import numpy as np

from ...atlas import Atlas
from ...utils.checks import Array
from ..atlases.images import load_image
from ..files import reading, replacing

DENOISING = ("auto", "none", "simple", "scrubbing", "compcor")


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jeek_connectome"


def confounds_file(path: Path) -> Path | None:
    """The fMRIPrep confounds beside an image."""
    run = re.split(r"_(?:space|res|desc)-|_bold", path.name)[0]
    names = (f"{run}_desc-confounds_{ending}.tsv" for ending in ("timeseries", "regressors"))
    return next((path.with_name(name) for name in names if path.with_name(name).is_file()), None)


@dataclass(frozen=True)
class Extractor:
    """How images become series, and where the result is kept."""

    atlas: Atlas
    denoise: str
    radius: float
    cache: Path

    def __post_init__(self) -> None:
        if self.atlas.image is None and (self.atlas.coords is None or self.atlas.is_parcellation):
            raise ValueError(
                f"Atlas {self.atlas.name!r} is only a table, and cannot cut images into regions. "
                "Give its label image as the atlas, or an atlas of sphere centres."
            )

    def cached(self, path: Path) -> Path:
        """The `.npy` file that holds the image's series, extracting it if need be."""
        import nilearn

        with reading(path):
            inputs = [file for file in (path, confounds_file(path)) if file]
            stamps = [(str(f.resolve()), f.stat().st_size, f.stat().st_mtime_ns) for f in inputs]
            image = self.atlas.image
            regions = (self.atlas.coords, self.atlas.codes, image and np.asarray(image.dataobj))
            key = joblib.hash((stamps, regions, self.denoise, self.radius, nilearn.__version__))
            target = self.cache / f"{key}.npy"
            series = None if target.exists() else self._extract(path)
        if series is not None:
            with replacing(target) as draft:
                np.save(draft, series)
        return target

    def _extract(self, path: Path) -> Array:
        image = load_image(path)
        if image.ndim != 4:
            raise ValueError(f"has shape {image.shape}, and is not a 4-D series.")
        masker, present = self._masker(image)
        if not present.any():
            raise ValueError(
                f"does not overlap atlas {self.atlas.name!r}. Check that both are in one space."
            )
        # Maskers average in the image's own type, which would round integers.
        values = np.asarray(image.dataobj)
        values = values.astype(np.result_type(values, np.float32), copy=False)
        signals = masker.fit_transform(nib.Nifti1Image(values, image.affine)).astype(float)
        varies = np.ptp(signals, axis=0) > 0
        if self.denoise != "none":
            signals = _denoised(signals, path, self.denoise)
        series = np.full((len(signals), len(self.atlas)), np.nan)
        series[:, present] = np.where(varies, signals, np.nan)
        return series

    def _masker(self, image: Any) -> tuple[Any, Any]:
        """A masker for the regions that the image's grid holds, and which those are."""
        from nilearn.image import resample_to_img
        from nilearn.maskers import NiftiLabelsMasker, NiftiMapsMasker, NiftiSpheresMasker

        atlas, options = self.atlas, {"standardize": None, "reports": False}
        if atlas.image is None:
            voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), atlas.coords))
            present = ((voxels >= 0) & (voxels < image.shape[:3])).all(axis=1)
            seeds = np.asarray(atlas.coords)[present]
            return NiftiSpheresMasker(seeds, self.radius, allow_overlap=True, **options), present
        is_maps = atlas.image.ndim == 4
        source = nib.Nifti1Image(
            np.asarray(atlas.image.dataobj, dtype=np.float32), atlas.image.affine
        )
        grid = resample_to_img(source, image.slicer[..., 0], "linear" if is_maps else "nearest")
        data = np.asarray(grid.dataobj)
        if is_maps:
            present = data.any(axis=(0, 1, 2))
            return NiftiMapsMasker(
                nib.Nifti1Image(data[..., present], image.affine), **options
            ), present
        codes = np.array(atlas.codes)
        labels = nib.Nifti1Image(
            np.where(np.isin(data, codes), data, 0).astype(np.int32), image.affine
        )
        return NiftiLabelsMasker(labels, **options), np.isin(codes, data)


def _denoised(signals: Array, path: Path, strategy: str) -> Array:
    from nilearn.interfaces.fmriprep import load_confounds_strategy
    from nilearn.signal import clean

    if confounds_file(path) is None:
        raise ValueError("has no fMRIPrep confounds file beside it. Add it, or use --denoise none.")
    confounds, kept = load_confounds_strategy(str(path), denoise_strategy=strategy)
    if len(confounds) != len(signals):
        raise ValueError(
            f"has {len(signals)} volumes but its confounds have {len(confounds)} rows."
        )
    n_kept = len(signals) if kept is None else len(kept)
    if n_kept < confounds.shape[1] + 3:
        raise ValueError(
            f"keeps {n_kept} volumes for {confounds.shape[1]} confounds, so no signal would "
            "be left. Use a lighter --denoise, or exclude this subject."
        )
    return clean(signals, confounds=confounds, sample_mask=kept, detrend=False, standardize=None)
