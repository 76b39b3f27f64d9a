"""How kernels are compiled and cached, and the kernels that models share: packing, recursions and likelihoods."""
