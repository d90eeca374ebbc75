"""The C source of an export, and its files for make and CMake."""

import sys
import textwrap
from collections.abc import Iterable

import numpy as np

from flcmo_fast.api.export.image import ALIGNMENT, WORD, Image
from flcmo_fast.api.export.library import Code

MARK = "Written by flcmo_fast"  # in each first line; a file without it is someone's own

_HEADER = """/* {mark}: the solver {name}. Link {name}.c, libflcmo.a and -lm. */
#ifndef FLCMO_EXPORT_{name}_H
#define FLCMO_EXPORT_{name}_H

#include "flcmo_fast.h"

#define {NAME}_BYTES {size} /* of memory for one solver */
#define {NAME}_N {n} /* variables */
#define {NAME}_M {m} /* rows of C and G together */

#ifdef __cplusplus
extern "C" {{
#endif

/* Lays a solver out in {NAME}_BYTES bytes that are aligned to {alignment}, and returns it.
 * The memory must not move. Returns NULL if it is NULL or not aligned, or if this processor
 * cannot run the code. */
flcmo_handle *{name}_init(void *memory);

/* {NAME}_BYTES, for languages that cannot read a macro. */
int64_t {name}_bytes(void);

#ifdef __cplusplus
}}
#endif

#endif
"""

_SOURCE = """/* {mark}: the data of the solver {name}. */
#include <string.h>

/* The header's functions become symbols, which other languages can link and exports can share. */
#define FLCMO_FUNCTION __attribute__((weak))
#include "{name}.h"

{declarations}

/* The memory is zero but for these runs of words: where each begins, and its length. */
static const uint64_t runs[] = {{
{runs}
}};

static const uint64_t words[] = {{
{words}
}};

/* The words that hold an offset, which becomes an address. */
static const uint64_t pointers[] = {{
{pointers}
}};

static const struct {{ uint64_t place; void (*address)(void); }} functions[] = {{
{functions}
}};

flcmo_handle *{name}_init(void *memory) {{
    unsigned char *base = (unsigned char *)memory;
    const uint64_t *next = words;
    uint64_t address;
    size_t k;
{processor}    if (!base || (uintptr_t)base % {alignment}) return NULL;
    memset(base, 0, {NAME}_BYTES);
    for (k = 0; k < sizeof runs / sizeof *runs; next += runs[k + 1], k += 2)
        memcpy(base + 8 * runs[k], next, 8 * runs[k + 1]);
    for (k = 0; k < sizeof pointers / sizeof *pointers; k++) {{
        memcpy(&address, base + 8 * pointers[k], 8);
        address += (uintptr_t)base;
        memcpy(base + 8 * pointers[k], &address, 8);
    }}
    for (k = 0; k < sizeof functions / sizeof *functions; k++)
        memcpy(base + 8 * functions[k].place, &functions[k].address, 8);
    return (flcmo_handle *)memory;
}}

int64_t {name}_bytes(void) {{ return {NAME}_BYTES; }}
"""

_MAKEFILE = """# {mark}. `make` compiles the solvers, and `make main` links main.c with them.
SOLVERS = {objects}
CFLAGS ?= -O2

all: $(SOLVERS)

%: %.c $(SOLVERS) libflcmo.a
\t$(LINK.c) $^ -lm $(LDLIBS) -o $@

# Without this line make would prefer its own rule, which lacks the solvers.
%: %.c
"""

_CMAKE = """# {mark}. After add_subdirectory, link a solver's target into your program.
cmake_minimum_required(VERSION 3.13)
project({first} C)

foreach(solver {names})
  add_library(${{solver}} STATIC ${{solver}}.c)
  target_include_directories(${{solver}} PUBLIC ${{CMAKE_CURRENT_SOURCE_DIR}})
  target_link_libraries(${{solver}} PUBLIC ${{CMAKE_CURRENT_SOURCE_DIR}}/libflcmo.a m)
endforeach()
"""


def _mark() -> str:
    return f"{MARK} {sys.modules['flcmo_fast'].__version__}"


def _table(items: Iterable[str], per_line: int) -> str:
    items = list(items)
    lines = (", ".join(items[k : k + per_line]) for k in range(0, len(items), per_line))
    return textwrap.indent(",\n".join(lines), "    ")


def c_files(name: str, image: Image, code: Code, n: int, m: int) -> dict[str, str]:
    words = np.frombuffer(image.block, np.uint64)
    edges = np.flatnonzero(np.diff(words != 0, prepend=False, append=False))
    runs = np.c_[edges[::2], edges[1::2] - edges[::2]]
    names = {place // WORD: code.names[function] for place, function in image.functions.items()}
    checks = [f'    if (!__builtin_cpu_supports("{f}")) return NULL;\n' for f in code.features]
    common = {"mark": _mark(), "name": name, "NAME": name.upper(), "alignment": ALIGNMENT}
    source = _SOURCE.format(
        declarations="\n".join(f"void {symbol}(void);" for symbol in sorted(set(names.values()))),
        runs=_table(map(str, runs.ravel().tolist()), 12),
        words=_table(map(hex, words[words != 0].tolist()), 4),
        pointers=_table((str(place // WORD) for place in image.pointers), 12),
        functions=_table((f"{{{place}, {symbol}}}" for place, symbol in names.items()), 1),
        processor="".join(["    __builtin_cpu_init();\n", *checks]) if code.features else "",
        **common,
    )
    header = _HEADER.format(size=len(image.block), n=n, m=m, **common)
    return {f"{name}.h": header, f"{name}.c": source}


def build_files(names: list[str]) -> dict[str, str]:
    """For all the solvers in one folder."""
    return {
        "Makefile": _MAKEFILE.format(mark=_mark(), objects=" ".join(f"{n}.o" for n in names)),
        "CMakeLists.txt": _CMAKE.format(mark=_mark(), first=names[0], names=" ".join(names)),
    }
