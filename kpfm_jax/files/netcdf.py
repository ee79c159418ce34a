"""netCDF files, which are HDF5 inside: what must be checked before its library may read one."""

import io
import re
from pathlib import Path

import h5py
import xarray as xr

from kpfm_jax.core.errors import InputError
from kpfm_jax.core.limits import MAX_PACKING, MAX_POSTERIOR_BYTES, MAX_TIGHTLY_PACKED_BYTES
from kpfm_jax.core.safe_files import atomic_path
from kpfm_jax.files.results.integrity import check_stored_file

# HDF5 keeps text in "global heaps". Each has a header, and then objects that each have one too.
# Both kinds of header end in a length.
_HEAP_START = re.compile(b"GCOL\x01\0\0\0")
_HEADER_BYTES = 16


def write_tree(tree: xr.DataTree, path: Path) -> None:
    """Write the file whole or not at all, with checksums that show later damage to its numbers."""
    tree = tree.copy()
    for group in tree.subtree:
        for variable in group.data_vars.values():
            if variable.ndim and variable.size and variable.dtype.kind in "biuf":
                variable.encoding |= {"fletcher32": True, "contiguous": False}
    with atomic_path(path) as temporary:
        # HDF5 does not survive a full disk, so the file is put together in memory.
        temporary.write_bytes(tree.to_netcdf(engine="h5netcdf"))


def read_tree(path: Path) -> xr.DataTree:
    """All the groups of a file. Damage raises whichever error the libraries choose."""
    try:
        _check_size(path, path.stat().st_size)
        # Given a name, HDF5 would lock the file, which fails on some network drives.
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    _check_heaps(content)
    unpacked = _unpacked_bytes(content)
    _check_size(path, unpacked)
    if unpacked > max(MAX_TIGHTLY_PACKED_BYTES, MAX_PACKING * len(content)):
        raise InputError(
            f"{path} would unpack to {unpacked / 1e6:,.0f} MB, over {MAX_PACKING} times its own "
            "size, which real draws never do. Save it without the groups that were added to it."
        )
    with xr.open_datatree(io.BytesIO(content), engine="h5netcdf") as stored:
        tree = stored.load()
    check_stored_file(path, content)
    return tree


def _check_size(path: Path, size: int) -> None:
    if size > MAX_POSTERIOR_BYTES:
        raise InputError(
            f"{path} holds {size / 1e9:,.1f} GB, over the limit of "
            f"{MAX_POSTERIOR_BYTES / 1e9:g} GB for a posterior. Save it with fewer draws, or "
            "without the groups that were added to it."
        )


def _check_heaps(content: bytes) -> None:
    """HDF5 steps through a heap by its objects' lengths, and never ends if one step is 0."""

    def length_at(header: int) -> int:
        return int.from_bytes(content[header + 8 : header + _HEADER_BYTES], "little")

    for heap in _HEAP_START.finditer(content):
        place, end = heap.start() + _HEADER_BYTES, heap.start() + length_at(heap.start())
        while place + _HEADER_BYTES <= end:
            is_free_space = content[place : place + 2] == b"\0\0"
            length = length_at(place)
            # An object is padded to a multiple of 8 bytes. Free space counts its own header.
            step = length if is_free_space else _HEADER_BYTES + length + -length % 8
            if step < _HEADER_BYTES or place + step > end:
                raise ValueError("a heap of text is damaged")
            place += step


def _unpacked_bytes(content: bytes) -> int:
    """The memory that all the arrays would take, from their shapes alone."""
    links: dict[str, object] = {}
    with h5py.File(io.BytesIO(content)) as file:
        file.visititems_links(links.__setitem__)
        if not all(isinstance(link, h5py.HardLink) for link in links.values()):
            raise ValueError("netCDF has no links to other places")
        return sum(getattr(file[name], "nbytes", 0) for name in links)
