from gpualign.matrices.catalogue import load
from gpualign.matrices.matrix import SubstitutionMatrix
