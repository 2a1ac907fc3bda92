"""A result as the rows that `qpgen serve` sends, built into an isl object and evaluated by isl."""

import islpy
from barvinok_calls import value_at

import qpgen
from qpgen import patch_islpy


def through_islpy_methods(rng, f, known):
    """The sum of f over a single point that the parameters name is f again."""
    try:
        text = f.to_isl()
    except qpgen.InputError:
        return
    if "max(" in text or "min(" in text or "{ [" in text or len(text) > 2000:  # isl's reader is slow on long text
        return
    patch_islpy()
    head = f"[{', '.join(f.params)}] -> "
    again = islpy.Set(head + "{ : }").apply_pw_qpolynomial(islpy.PwQPolynomial(text))
    for point, value in known:
        where = " and ".join(f"{name} = {x}" for name, x in zip(f.params, point, strict=True))
        assert value_at(again, f"{head}{{ : {where} }}") == value, (point, text)


QUICK = [through_islpy_methods]
