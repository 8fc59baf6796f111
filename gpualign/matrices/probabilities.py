"""Many powers of PAM1 at once, on any device."""

from numpy.typing import ArrayLike

from gpualign._util.arrays import Floats
from gpualign.engine.devices import parse_device, usable_gpus, warn_of_fallback
from gpualign.errors import DeviceError
from gpualign.substitution.evolution import PamModel, evolution_model, powers, whole_distances

_FEWEST_FOR_A_GPU = 200_000  # powers, which take NumPy about as long as a GPU takes to start


def pam_probabilities(
    distances: ArrayLike, device: str = "auto", *, model: str | PamModel | ArrayLike = "dayhoff"
) -> Floats:
    """PAM1 raised to each distance: `[k, a, b]` is the chance that a becomes b in `distances[k]`.

    `model` is "dayhoff", "jtt", "nucleotide", a `PamModel`, or a PAM1 table whose rows sum to 1.
    Amino acids are in the order ARNDCQEGHILKMFPSTWYV.
    """
    step = evolution_model(model).probabilities
    exponents = whole_distances(distances)
    kind, numbers = parse_device(device)
    if kind == "auto" and len(exponents) >= _FEWEST_FOR_A_GPU:
        numbers = usable_gpus()
    if kind == "cuda" or numbers:
        from gpualign.backends.cuda.backend import CudaBackend

        try:
            return CudaBackend(numbers and numbers[:1]).powers(step, exponents)
        except DeviceError as error:
            if kind == "cuda":
                raise
            warn_of_fallback(error)
    return powers(step, exponents)
