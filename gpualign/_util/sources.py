"""Where the package's own code lies."""

from pathlib import Path

PACKAGE = Path(__file__).parents[1]
# Inside the package once installed; beside it in a checkout.
CUDA_SOURCES = PACKAGE / "kernels" if (PACKAGE / "kernels").is_dir() else PACKAGE.parent / "kernels"
