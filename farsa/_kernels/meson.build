# Builds each src/FOLDER/NAME.pyx as farsa._kernels.NAME.

modules = [
  'common/cholesky', 'common/cpu', 'common/operators',
  'data/batches', 'data/gram', 'data/level_gram', 'data/levels', 'data/packing', 'data/parser',
  'data/products', 'data/sparse_gram', 'data/storage', 'data/transposition',
  'penalty/groups', 'penalty/model', 'penalty/penalty', 'functions/native', 'functions/secants',
  'models/concordance', 'models/risk', 'models/rowwise', 'models/screening', 'models/softmax',
  'solver/anderson', 'solver/blocks', 'solver/cd', 'solver/cg', 'solver/class_blocks',
  'solver/column_blocks', 'solver/dense_blocks', 'solver/direct',
  'solver/faces', 'solver/minimizer', 'solver/ray_blocks', 'solver/runs', 'solver/selection',
  'embedding/bridge',
]

# Cython finds a .pxd by its package path, so the build tree gets that layout.
fs = import('fs')
copies = []
foreach path : modules + ['common/arrays', 'common/floats', 'data/choice']
  if fs.exists(source_dir / path + '.pxd')
    copies += fs.copyfile(source_dir / path + '.pxd')
  endif
endforeach

numpy_include = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()
checked = get_option('boundscheck').to_string('True', 'False')
directives = 'language_level=3,cdivision=True,wraparound=False,auto_pickle=False,boundscheck=' + checked

# The bridge from C is a front end, and so lies outside the kernels' package.
foreach path : modules
  name = fs.name(path)
  package = name == 'bridge' ? 'farsa' : 'farsa._kernels'
  module = name == 'bridge' ? '_bridge' : name
  generated = custom_target(
    input: source_dir / path + '.pyx',
    output: module + '.c',
    depends: copies,
    command: [
      meson.get_compiler('cython').cmd_array(), '@INPUT@', '-o', '@OUTPUT@', '-X', directives,
      '--module-name', package + '.' + module, '-I', meson.project_build_root(), '-I', meson.project_source_root(),
    ],
  )
  py.extension_module(
    module, generated,
    c_args: ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION', '-fno-math-errno'],
    include_directories: source_include,
    link_with: {'cpu': [runtime], 'parser': [text]}.get(name, []),
    dependencies: cc.find_library('m', required: false),
    install: true,
    subdir: package.replace('.', '/'),
  )
endforeach
