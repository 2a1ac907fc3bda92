// The lower triangle of an outer product, with one block for each tile. Without a GPU, the host runs the same code.
#include <cstdio>
#include <vector>

#include "tiles.h"

constexpr int N = 1000, ROWS = 128, COLUMNS = 64;

__host__ __device__ void fill_row(int block, int thread, int *out)
{
    int64_t tile[2];
    tiles_point(N, block, tile);
    const int q = ROWS * int(tile[0]) + thread, start = COLUMNS * int(tile[1]);
    for (int k = start; k < start + COLUMNS && k <= q && q < N; k++) out[q * N + k] += (q + 1) * (k + 1);
}

__global__ void fill(int *out) { fill_row(blockIdx.x, threadIdx.x, out); }

int main()
{
    constexpr int blocks = int(tiles_size(N));
    std::vector<int> out(N * N);
    const size_t bytes = out.size() * sizeof(int);
    int *on_device = nullptr;
    if (cudaMalloc(&on_device, bytes) == cudaSuccess) {
        cudaMemset(on_device, 0, bytes);
        fill<<<blocks, ROWS>>>(on_device);
        cudaMemcpy(out.data(), on_device, bytes, cudaMemcpyDeviceToHost);
        cudaFree(on_device);
    } else {
        for (int block = 0; block < blocks; block++)
            for (int thread = 0; thread < ROWS; thread++) fill_row(block, thread, out.data());
    }

    int wrong = 0;
    for (int q = 0; q < N; q++)
        for (int k = 0; k < N; k++) wrong += out[q * N + k] != (k <= q ? (q + 1) * (k + 1) : 0);
    std::printf("%d blocks on the %s, %d wrong entries\n", blocks, on_device ? "GPU" : "host", wrong);
    return wrong != 0;
}
