"""Many powers of PAM1 at once, on any device."""

from numpy.typing import ArrayLike

from gpualign._util.arrays import Floats
from gpualign.engine import matrix_powers
from gpualign.substitution.evolution import ModelInput, evolution_model, powers, whole_distances


def pam_probabilities(
    distances: ArrayLike, device: str = "auto", *, model: ModelInput = "dayhoff"
) -> Floats:
    """Raise PAM1 to each distance. Amino acids are in the order ARNDCQEGHILKMFPSTWYV.

    Args:
        distances: In PAMs.
        device: "auto", "cuda", "cuda:1", "cuda:0,1", "cpu" or "numpy". Default: "auto".
        model: "dayhoff", "jtt", "nucleotide", a `PamModel`, or a PAM1 table whose rows sum to 1.
            Default: "dayhoff".

    Returns:
        `[k, a, b]` is the chance that a becomes b in `distances[k]`.

    Raises:
        InputError: A distance or the model cannot be used.
        DeviceError: The chosen GPU is missing or failed.
    """
    step = evolution_model(model).probabilities
    exponents = whole_distances(distances)
    on_gpu = matrix_powers(step, exponents, device)
    return powers(step, exponents) if on_gpu is None else on_gpu
