"""What `print` falls back to, which small problems would not reach by themselves."""

from reading import value_of

from qpgen.quasipoly.effort import attempt
from qpgen.records.function import record_of
from qpgen.views.cases import as_latex, as_text
from qpgen.views.listing import best_listing, whole
from qpgen.views.outline import outline


def in_outline(rng, f, known):
    function, units = record_of(f), rng.choice([0, 2000, 10_000, 50_000, 300_000])
    work = rng.choice([lambda: outline(function, True), lambda: best_listing(function)])
    listing = whole(function, attempt(work, units))._replace(names_floors=True)
    text = as_text(listing, None)
    assert as_latex(listing)
    for point, value in known:
        assert value_of(text, f.params, point) == value, (point, text)


QUICK = [in_outline]
