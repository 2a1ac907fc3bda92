"""FlexAttention's BlockMask from a mask function, by counting in each tile. It needs `pip install torch==2.13.0`.

PyTorch's `create_block_mask` evaluates the function on every pair of tokens. Here it is called once, on symbolic
integers, and one formula gives the number of pairs in any tile: 0 is empty, and 128 * 128 is full.
"""

import numpy as np
import torch
from torch.nn.attention.flex_attention import BlockMask, and_masks, create_block_mask, or_masks

import qpgen

TILE = 128
BAND = 256
"""The rows of tiles that are handled at once, so that little memory is needed beside the mask's own."""


def tile_counter(mask_mod, tokens):
    """The number of pairs that attend in a tile, as a function of its row and its column. It takes arrays."""
    zero = torch.tensor(0)  # the batch and the head
    pairs = qpgen.where(
        lambda q, k: 0 <= q < tokens and 0 <= k < tokens and mask_mod(zero, zero, q, k),
        q=(f"{TILE} * row", f"{TILE} * (row + 1)"),
        k=(f"{TILE} * column", f"{TILE} * (column + 1)"),
    )
    last = (tokens - 1) // TILE
    return qpgen.count(pairs, assume=f"0 <= row <= {last} and 0 <= column <= {last}")


def listed(chosen):
    """As BlockMask wants them: how many tiles of each row are chosen, and the columns with the chosen ones first."""
    columns = np.empty(chosen.shape, np.int32)
    for top in range(0, len(chosen), BAND):
        columns[top : top + BAND] = np.argsort(~chosen[top : top + BAND], axis=1, kind="stable")
    return torch.from_numpy(chosen.sum(axis=1, dtype=np.int32))[None, None], torch.from_numpy(columns)[None, None]


def block_mask(mask_mod, tokens):
    """The same as `create_block_mask(mask_mod, None, None, tokens, tokens, "cpu")`."""
    count, tiles = tile_counter(mask_mod, tokens), np.arange(-(-tokens // TILE))
    partial, full = np.empty((2, len(tiles), len(tiles)), bool)
    for top in range(0, len(tiles), BAND):
        pairs = count(tiles[top : top + BAND, None], tiles)
        full[top : top + BAND] = pairs == TILE * TILE
        partial[top : top + BAND] = (pairs > 0) & (pairs < TILE * TILE)
    lists = [tensor for chosen in (partial, full, partial.T, full.T) for tensor in listed(chosen)]
    return BlockMask((tokens, tokens), *lists, (TILE, TILE), mask_mod)


def tensors_of(mask):
    return [x for x in mask.as_tuple() if isinstance(x, torch.Tensor)]


def causal(b, h, q, k):
    return q >= k


def neighbourhood(b, h, q, k, width=256, reach=6):
    """The tokens are the pixels of an image. Each sees a square around it, which is moved inwards at the edges."""
    y, x = (q // width).clamp(min=reach), (q % width).clamp(reach, width - 1 - reach)
    return ((y - k // width).abs() <= reach) & ((x - k % width).abs() <= reach)


MASKS = {
    "causal": causal,
    "window": and_masks(causal, lambda b, h, q, k: q - k <= 1024),
    "prefix": or_masks(causal, lambda b, h, q, k: k < 1000),
    "dilated": lambda b, h, q, k: (torch.abs(q - k) <= 1024) & (torch.abs(q - k) % 4 == 0),
    "chunked": and_masks(causal, lambda b, h, q, k: q // 1000 == k // 1000),
    "neighbourhood": neighbourhood,
}

if __name__ == "__main__":
    for name, mask_mod in MASKS.items():
        ours, theirs = block_mask(mask_mod, 3000), create_block_mask(mask_mod, None, None, 3000, 3000, "cpu")
        assert all(torch.equal(x, y) for x, y in zip(tensors_of(ours), tensors_of(theirs), strict=True))
        print(f"{name}: {int(ours.kv_num_blocks.sum())} partial and {int(ours.full_kv_num_blocks.sum())} full tiles")
