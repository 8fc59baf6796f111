// Many powers of one matrix by repeated squaring: a block for each exponent, a thread for each cell.

extern __shared__ double shared_memory[];

__device__ inline double product_cell(const double* left, const double* right, int size) {
    const int row = threadIdx.x / size, column = threadIdx.x % size;
    double sum = 0;
    for (int k = 0; k < size; ++k) sum += left[row * size + k] * right[k * size + column];
    return sum;
}

extern "C" __global__ void __launch_bounds__(1024)
matrix_powers(int size, const double* matrix, const long long* exponents, double* powers) {
    const int cell = threadIdx.x;
    double* const square = shared_memory;
    double* const product = shared_memory + size * size;
    double own_square = matrix[cell], own_product = cell / size == cell % size;

    for (long long exponent = exponents[blockIdx.x]; exponent; exponent >>= 1) {
        square[cell] = own_square;
        product[cell] = own_product;
        __syncthreads();
        if (exponent & 1) own_product = product_cell(product, square, size);
        if (exponent > 1) own_square = product_cell(square, square, size);
        __syncthreads();
    }
    powers[(long long)blockIdx.x * size * size + cell] = own_product;
}
