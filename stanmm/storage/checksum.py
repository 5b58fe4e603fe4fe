"""The checksum that ends a saved fit. HDF5 ignores it, and never parses a file that fails it.

It follows the HDF5 data because xarray knows netCDF only by a file's first bytes.
"""

import hashlib
from typing import BinaryIO

LABEL = b"\nstanmm sha256 "
LENGTH = len(LABEL) + 64
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
END_ADDRESS = {0: 40, 1: 44, 2: 28, 3: 28}  # where each version of HDF5's superblock keeps it
BLOCK = 1 << 20


def trailer(content: bytes | memoryview) -> bytes:
    return LABEL + hashlib.sha256(content).hexdigest().encode()


def _declared_size(file: BinaryIO) -> int:
    file.seek(0)
    head = file.read(64)
    if len(head) < 64 or not head.startswith(HDF5_SIGNATURE) or head[8] not in END_ADDRESS:
        raise ValueError("it does not start as netCDF-4 does")
    return int.from_bytes(head[END_ADDRESS[head[8]] :][:8], "little")


def verify(file: BinaryIO) -> bool:
    """True if the checksum holds, False for whole HDF5 with nothing after it, else ValueError."""
    declared, size = _declared_size(file), file.seek(0, 2)
    if size == declared:
        return False
    if size != declared + LENGTH:
        raise ValueError(f"it has {size:,} bytes, where {declared + LENGTH:,} are expected")
    file.seek(0)
    digest = hashlib.sha256()
    for start in range(0, declared, BLOCK):
        digest.update(file.read(min(BLOCK, declared - start)))
    if file.read() != LABEL + digest.hexdigest().encode():
        raise ValueError("its checksum does not match")
    return True
