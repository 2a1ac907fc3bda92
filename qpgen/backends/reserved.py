"""Names that emitted code must not use."""

from __future__ import annotations

import keyword
import re

from qpgen.errors import InputError

_C_WORDS = frozenset(
    """alignas alignof and and_eq asm auto bitand bitor bool break case catch char class co_await co_return co_yield
    compl concept const const_cast consteval constexpr constinit continue decltype default delete do double
    dynamic_cast else enum explicit export extern false float for friend goto if inline int long mutable namespace new
    noexcept not not_eq nullptr operator or or_eq private protected public register reinterpret_cast requires restrict
    return short signed sizeof static static_assert static_cast struct switch template this thread_local throw true try
    typedef typeid typename typeof union unsigned using virtual void volatile while xor xor_eq
    NULL NAN INFINITY MAXFLOAT SNAN EOF I BUFSIZ errno assert offsetof complex imaginary noreturn stdin stdout stderr
    linux unix i386 math_errhandling""".split()
)
# What C and its standard headers keep for themselves.
_C_PATTERN = re.compile(
    r"_[A-Z_].*|.*__.*|.*_t|(U?INT|SIZE|PTRDIFF|WCHAR|WINT|SIG|FP|M|HUGE|MATH)[A-Z0-9]*_[A-Z0-9]\w*"
)

_MATHS = """acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh drem erf erfc exp exp10 exp2 expm1 fabs
    fdim finite floor fma fmax fmin fmod frexp gamma hypot ilogb isinf isnan j0 j1 jn ldexp lgamma llrint llround log
    log10 log1p log2 logb lrint lround modf nan nearbyint nextafter nexttoward pow remainder remquo rint round
    roundeven scalb scalbln scalbn significand sin sincos sinh sqrt tan tanh tgamma trunc y0 y1 yn ffs
    cabs carg cexp cimag clog conj cpow creal csqrt"""
_LIBRARY = frozenset(
    """main std uint ulong ushort abs labs llabs imaxabs div ldiv lldiv abort exit atexit atoi atol atof free malloc
    calloc realloc alloca qsort bsearch rand srand random getenv system time clock signal raise remove rename printf
    fprintf sprintf snprintf scanf puts putc putchar getc getchar fputs fputc fopen fclose fread fwrite read write open
    close link fork pipe select sleep index rindex bcmp bcopy bzero memchr memcmp memcpy memmove memset strcat strchr
    strcmp strcpy strdup strlen strncmp strncpy strstr isalnum isalpha isdigit islower isprint isspace isupper tolower
    toupper isfinite isnormal signbit fpclassify""".split()
) | {name + suffix for name in _MATHS.split() for suffix in ("", "f", "l")}

_PYTHON_WORDS = frozenset(keyword.kwlist) | frozenset(
    """np njit types intrinsic partial takewhile range len map int str set sorted getattr isinstance ValueError
    TypingError i32 u32 i64 u64 f64 add32 sub32 mul32 div32 and32 or32 xor32 shr32 sar32
    _public _helper _inline _narrow _whole _require _vectorise_last_loop __debug__""".split()
)


def reserved_in_c(name: str) -> bool:
    return name in _C_WORDS or bool(_C_PATTERN.fullmatch(name))


def reserved_in_python(name: str) -> bool:
    return name in _PYTHON_WORDS


def reserved_for_functions(name: str) -> bool:
    """A variable may hide a function of the C library, but a second function of that name collides with it."""
    return reserved_in_c(name) or reserved_in_python(name) or name in _LIBRARY


def check_name(name: object) -> None:
    if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0] != "_" != name[-1]):
        raise InputError(f"the name {name!r} must be letters, digits and inner underscores, starting with a letter")
    if reserved_for_functions(name):
        raise InputError(f"the name '{name}' is reserved in C, its library or Python; choose another")
