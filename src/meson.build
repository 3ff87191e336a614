# The C parts: a table of vector kernels for each instruction set, the thread pool, the parser and libfarsa.

source_dir = meson.current_source_dir()
source_include = include_directories('.', '../farsa/include')

# These flags let loops with selects and sums be vectorized. None of them touches NaN, inf or subnormals.
vector_args = cc.get_supported_arguments(
  '-fopenmp-simd', '-fno-math-errno', '-fno-trapping-math', '-ffp-contract=fast', '-Wno-psabi', '-Wno-pass-failed',
  '-fno-tree-slp-vectorize',  # It packs the sparse loops' scalars into vectors, at a loss.
)

is_windows = host_machine.system() == 'windows'
if cc.get_argument_syntax() != 'gcc'
  error('farsa needs GCC or Clang, for their vector types. On Windows, use mingw-w64 with the UCRT.')
elif is_windows and cc.get_id() == 'gcc' and host_machine.cpu_family() == 'x86_64'
  vector_args += '-Wa,-muse-unaligned-vector-move'  # GCC does not align the stack for AVX there (its bug 54412).
endif

instruction_sets = {'baseline': []}
dispatch_args = []
if host_machine.cpu_family() == 'x86_64' and cc.has_argument('-mprefer-vector-width=512')
  instruction_sets += {
    'avx2': ['-mavx2', '-mfma'],
    'avx512': ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mfma', '-mprefer-vector-width=512'],
  }
  dispatch_args = ['-DHAVE_X86_TABLES']
endif

tables = []
foreach name, flags : instruction_sets
  tables += static_library(name, 'simd/table.c', c_args: vector_args + flags + ['-DISA=' + name], pic: true)
endforeach

threads = is_windows ? [] : dependency('threads')
runtime = static_library(
  'runtime', 'simd/dispatch.c', 'common/pool.c', 'common/portable.c', 'data/text.c',
  c_args: dispatch_args, link_with: tables, dependencies: threads, pic: true,
)

if is_windows
  message('libfarsa is left out: on Windows, a C program cannot embed farsa.')
  subdir_done()
endif

# It needs CPython's headers only, and finds the library at run time. The interpreter outlives a dlclose.
shared_library(
  'farsa', 'embedding/libfarsa.c', 'embedding/interpreter.c',
  include_directories: source_include,
  dependencies: [
    py.dependency().partial_dependency(compile_args: true, includes: true),
    threads, dependency('dl'), cc.find_library('m', required: false),
  ],
  link_args: cc.get_supported_link_arguments('-Wl,-z,nodelete'),
  gnu_symbol_visibility: 'hidden',
  install: true,
  install_dir: py.get_install_dir() / 'farsa/lib',
)
