"""Full-size full-disk files in NOAA's layout, with simulated content."""

import deflate
import h5py
import numpy as np

from gridcim.simulate.abi_files import AbiWriter, full_disk

WRITER = AbiWriter(full_disk(), sector="F")
SIDE = WRITER.chunk


def write_full_disk(folder, time, seed=0, textured=np.s_[:, :], counts=None):
    """Write a band 2 scene of 21696 × 21696 pixels, under NOAA's year/day/hour folders.

    Chunks within `textured` (in chunks) hold noise that compresses as real scenes do, or tiles of
    `counts`. The others are uniform, which keeps a test's files small.
    """
    stamp = np.datetime64(time, "s").item()
    path = WRITER.write(folder / stamp.strftime("%Y/%j/%H"), time, None)
    if counts is None:
        counts = np.random.default_rng(seed).integers(300, 428, (4 * SIDE, 4 * SIDE))
    rows, columns = (size // SIDE for size in counts.shape)

    def stored(values):
        shuffled = np.ascontiguousarray(values, "<i2").view("u1").reshape(-1, 2).T
        return bytes(deflate.zlib_compress(shuffled.tobytes(), 1))

    tiles = [
        stored(counts[i * SIDE :, j * SIDE :][:SIDE, :SIDE])
        for i in range(rows)
        for j in range(columns)
    ]
    plain, good = (
        stored(np.full((SIDE, SIDE), 350)),
        bytes(deflate.zlib_compress(bytes(SIDE**2), 1)),
    )
    rough = np.zeros((96, 96), bool)
    rough[textured] = True
    with h5py.File(path, "r+") as file:
        for name in ("CMI", "DQF"):
            image = file[name].id
            for i, j in np.ndindex(rough.shape):
                values = tiles[i % rows * columns + j % columns] if rough[i, j] else plain
                image.write_direct_chunk((i * SIDE, j * SIDE), values if name == "CMI" else good)
    return path
