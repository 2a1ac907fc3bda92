"""FlexAttention's BlockMask by counting in each tile, beside PyTorch's own ways. It needs torch==2.13.0."""

import hashlib
import sys
import time

import numpy as np
import torch
from harness import HERE, figure, heading, isolated, row
from torch.nn.attention.flex_attention import create_block_mask

sys.path.append(str(HERE.parent / "examples"))
from block_mask import MASKS, TILE, block_mask, tensors_of, tile_counter

# The most tokens for each way. The next size would take create_block_mask over 40 GB, and its compiled form minutes.
REACH = {"qpgen": 1 << 20, "create_block_mask": 1 << 14, "under torch.compile": 1 << 16}


def built(way, name, tokens):
    """The seconds of processor time that the mask takes, and its digest."""
    torch.set_num_threads(1)
    create = torch.compile(create_block_mask) if "compile" in way else create_block_mask
    if way != "qpgen":  # PyTorch's imports and its compiling are not timed
        first = tokens if "compile" in way else TILE
        create(MASKS[name], None, None, first, first, "cpu")
    start = time.process_time()
    mask = block_mask(MASKS[name], tokens) if way == "qpgen" else create(MASKS[name], None, None, tokens, tokens, "cpu")
    seconds = time.process_time() - start
    return seconds, [hashlib.sha256(x.contiguous().numpy()).hexdigest() for x in tensors_of(mask)]


def counted(name, tokens):
    tiles, start = np.arange(tokens // TILE), time.process_time()
    tile_counter(MASKS[name], tokens)(tiles[:, None], tiles)
    return time.process_time() - start


if __name__ == "__main__":
    heading("The counts of all tiles at 65,536 tokens, from the mask function, in seconds", "mask", "qpgen")
    for name in MASKS:
        row(name, counted(name, 1 << 16))
    heading("A sliding window's BlockMask, in seconds and peak MiB", "tokens", *REACH)
    for tokens in (1 << 12, 1 << 14, 1 << 16, 1 << 18, 1 << 20):
        runs = [isolated(built, way, "window", tokens)[1:] for way, most in REACH.items() if tokens <= most]
        assert all(digest == runs[0][1][1] for _, (_, digest) in runs), "the masks differ"
        cells = iter(f"{figure(seconds)} s, {figure(peak)} MiB" for peak, (seconds, _) in runs)
        row(f"{tokens:,}", *(next(cells) if tokens <= most else "" for most in REACH.values()))
