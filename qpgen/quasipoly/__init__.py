"""Step-polynomials and guarded sums of them: representation, exact evaluation and printing."""
