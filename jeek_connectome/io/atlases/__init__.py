"""Read atlases from tables, images and nilearn."""
