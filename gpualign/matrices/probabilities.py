"""Many powers of PAM1 at once, on any device."""

from numpy.typing import ArrayLike

from gpualign.arrays import Floats
from gpualign.engine.devices import parse_device, visible_gpus, warn_of_fallback
from gpualign.errors import DeviceError
from gpualign.substitution.evolution import PamModel, evolution_model, powers, whole_distances


def pam_probabilities(
    distances: ArrayLike, device: str = "auto", *, model: str | PamModel | ArrayLike = "dayhoff"
) -> Floats:
    """PAM1 raised to each distance: `[k, a, b]` is the chance that a becomes b in `distances[k]`.

    `model` is "dayhoff", "jtt", "nucleotide", a `PamModel`, or a PAM1 table whose rows sum to 1.
    Amino acids are in the order ARNDCQEGHILKMFPSTWYV.
    """
    step, exponents = evolution_model(model).probabilities, whole_distances(distances)
    kind, numbers = parse_device(device)
    if kind == "cuda" or (kind == "auto" and (numbers := visible_gpus())):
        from gpualign.backends.cuda.powers import powers_on_gpu

        try:
            return powers_on_gpu(step, exponents, numbers[0] if numbers else None)
        except DeviceError as error:
            if kind == "cuda":
                raise
            warn_of_fallback(error)
    return powers(step, exponents)
