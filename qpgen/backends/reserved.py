"""Names that emitted code must not use."""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable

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

# The functions of ISO C, those that gcc and clang build in, and all that <math.h> declares.
_MATHS = """acos acosh asin asinh atan atan2 atanh cabs cacos cacosh canonicalize carg casin casinh catan catanh
    cbrt ccos ccosh ceil cexp cimag clog clog10 conj copysign cos cosh cpow cproj creal csin csinh csqrt ctan ctanh
    drem erf erfc exp exp10 exp2 expm1 fabs fdim ffs finite floor fma fmax fmaximum fmaximum_mag fmaximum_mag_num
    fmaximum_num fmaxmag fmin fminimum fminimum_mag fminimum_mag_num fminimum_num fminmag fmod frexp fromfp fromfpx
    gamma getpayload hypot ilogb isinf isnan j0 j1 jn ldexp lgamma llogb llrint llround log log10 log1p log2 logb
    lrint lround modf nan nearbyint nextafter nextdown nexttoward nextup pow remainder remquo rint round roundeven
    scalb scalbln scalbn setpayload setpayloadsig significand sin sincos sinh sqrt tan tanh tgamma totalorder
    totalordermag trunc ufromfp ufromfpx y0 y1 yn"""
_LIBRARY = frozenset(
    """abort abs aligned_alloc alloca asctime at_quick_exit atexit atof atoi atol atoll atomic_flag_clear
    atomic_flag_clear_explicit atomic_flag_test_and_set atomic_flag_test_and_set_explicit atomic_signal_fence
    atomic_thread_fence bcmp bcopy bsearch btowc bzero c16rtomb c32rtomb c8rtomb call_once calloc clearerr clock
    close cnd_broadcast cnd_destroy cnd_init cnd_signal cnd_timedwait cnd_wait ctime daddl dcgettext ddivl dfmal
    dgettext difftime div dmull dsqrtl dsubl execl execle execlp execv execve execvp exit fadd faddl fclose fdiv
    fdivl feclearexcept fegetenv fegetexceptflag fegetmode fegetround feholdexcept feof feraiseexcept ferror
    fesetenv fesetexcept fesetexceptflag fesetmode fesetround fetestexcept fetestexceptflag feupdateenv fflush ffma
    ffmal ffsll fgetc fgetpos fgets fgetwc fgetws fmul fmull fopen fork fpclassify fprintf fputc fputc_unlocked
    fputs fputs_unlocked fputwc fputws fread free freopen fscanf fseek fsetpos fsqrt fsqrtl fsub fsubl ftell fwide
    fwprintf fwrite fwrite_unlocked fwscanf getc getchar getenv gettext getwc getwchar gmtime gmtime_r imaxabs
    imaxdiv index isalnum isalpha isascii isblank iscntrl isdigit isfinite isgraph isgreater isgreaterequal isless
    islessequal islessgreater islower isnormal isprint ispunct isspace isunordered isupper iswalnum iswalpha
    iswblank iswcntrl iswctype iswdigit iswgraph iswlower iswprint iswpunct iswspace iswupper iswxdigit isxdigit
    labs ldiv lgamma_r lgammaf128_r lgammaf32_r lgammaf32x_r lgammaf64_r lgammaf64x_r lgammaf_r lgammal_r link llabs
    lldiv localeconv localtime localtime_r longjmp main malloc mblen mbrlen mbrtoc16 mbrtoc32 mbrtoc8 mbrtowc
    mbsinit mbsrtowcs mbstowcs mbtowc memalign memccpy memchr memcmp memcpy memmove mempcpy memset mktime
    mtx_destroy mtx_init mtx_lock mtx_timedlock mtx_trylock mtx_unlock open perror pipe posix_memalign printf putc
    putc_unlocked putchar putchar_unlocked puts putwc putwchar qsort quick_exit raise rand random read realloc
    remove rename rewind rindex scanf select setbuf setjmp setlocale setvbuf signal signbit sleep snprintf sprintf
    srand sscanf std stpcpy stpncpy strcasecmp strcat strchr strcmp strcoll strcpy strcspn strdup strerror strfmon
    strfromd strfromf strfroml strftime strlen strncasecmp strncat strncmp strncpy strndup strnlen strpbrk strrchr
    strspn strstr strtod strtof strtoimax strtok strtol strtold strtoll strtoul strtoull strtoumax strxfrm swprintf
    swscanf system thrd_create thrd_current thrd_detach thrd_equal thrd_exit thrd_join thrd_sleep thrd_yield time
    timegm timespec_get timespec_getres tmpfile tmpnam toascii tolower toupper towctrans towlower towupper
    tss_create tss_delete tss_get tss_set uint ulong ungetc ungetwc ushort va_arg va_copy va_end va_start vfork
    vfprintf vfscanf vfwprintf vfwscanf vprintf vscanf vsnprintf vsprintf vsscanf vswprintf vswscanf vwprintf
    vwscanf wcrtomb wcscat wcschr wcscmp wcscoll wcscpy wcscspn wcsftime wcslen wcsncat wcsncmp wcsncpy wcspbrk
    wcsrchr wcsrtombs wcsspn wcsstr wcstod wcstof wcstoimax wcstok wcstol wcstold wcstoll wcstombs wcstoul wcstoull
    wcstoumax wcsxfrm wctob wctomb wctrans wctype wmemchr wmemcmp wmemcpy wmemmove wmemset wprintf write
    wscanf""".split()
) | {name + suffix for name in _MATHS.split() for suffix in ("", "f", "l", "f32", "f64", "f128", "f32x", "f64x")}

_PYTHON_WORDS = frozenset(keyword.kwlist) | frozenset(
    """np njit types intrinsic partial takewhile range len map int str set sorted getattr isinstance ValueError
    TypingError i32 u32 i64 u64 f64 add32 sub32 mul32 div32 and32 or32 xor32 shr32 shl32 sar32 config
    RuntimeError _refuse_unsigned _uncompiled _pick _cast _scratch _cgutils
    _public _helper _inline _narrow _whole _require _vectorise_last_loop __debug__
    f32 _bits_as_u64 _bits_as_f64 _bits_as_u32 _bits_as_f32""".split()
)


def reserved_in_c(name: str) -> bool:
    return name in _C_WORDS or bool(_C_PATTERN.fullmatch(name))


def reserved_in_python(name: str) -> bool:
    return name in _PYTHON_WORDS


def reserved_for_functions(name: str) -> bool:
    """A variable may hide a function of the C library, but a second function of that name collides with it."""
    return reserved_in_c(name) or reserved_in_python(name) or name in _LIBRARY


def check_names(names: Iterable[object]) -> None:
    for name in names:
        if not (isinstance(name, str) and name.isascii() and name.isidentifier() and name[0] != "_" != name[-1]):
            raise InputError(f"the name {name!r} must be letters, digits and inner underscores, starting with a letter")
        if reserved_for_functions(name):
            raise InputError(f"the name '{name}' is reserved in C, its library or Python; choose another")
