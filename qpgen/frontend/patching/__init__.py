"""The paper's two patched approximations, and the coefficients that patch them together."""
