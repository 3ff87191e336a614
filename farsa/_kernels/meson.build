# Builds each src/FOLDER/NAME.pyx as farsa._kernels.NAME.

list_files = 'import glob, sys; print(*sorted(glob.glob(sys.argv[2], root_dir=sys.argv[1])))'
headers = files('../capi.pxd', '../_tuning.py')
foreach header : run_command(builder, '-c', list_files, source_dir, '*/*.pxd', check: true).stdout().split()
  headers += files(source_dir / header)
endforeach

# pip gives each build a NumPy in a new folder. With its headers copied, a second build has nothing to compile.
copy_headers = '''
import numpy, pathlib, shutil, sys
copy = pathlib.Path(sys.argv[1], "numpy-" + numpy.__version__)
print(copy if copy.exists() else shutil.copytree(numpy.get_include(), copy))
'''
numpy_include = run_command(py, '-c', copy_headers, meson.project_build_root(), check: true).stdout().strip()

foreach folder : ['common', 'data', 'embedding', 'functions', 'models', 'penalty', 'solver']
  names = run_command(builder, '-c', list_files, source_dir / folder, '*.pyx', check: true).stdout()
  names = names.replace('.pyx', '').split()
  sources = []
  targets = []
  foreach name : names
    sources += source_dir / folder / name + '.pyx'
    targets += name + '.c'
  endforeach
  translated = custom_target(
    folder,
    input: sources,
    output: targets,
    depend_files: [headers, files(source_dir / 'translate.py')],
    command: [
      builder, source_dir / 'translate.py', '--boundscheck', get_option('boundscheck').to_string(),
      '--sources', '@INPUT@', '--targets', '@OUTPUT@',
    ],
  )
  foreach i : range(names.length())
    is_bridge = names[i] == 'bridge'
    py.extension_module(
      is_bridge ? '_bridge' : names[i], translated[i],
      c_args: ['-I' + numpy_include, '-DNPY_NO_DEPRECATED_API=NPY_1_7_API_VERSION', '-fno-math-errno', '-fno-trapping-math'],
      include_directories: source_include,
      link_with: names[i] in ['cpu', 'parser'] ? runtime : [],
      link_args: is_windows ? '-static' : [],  # A wheel cannot count on mingw's own DLLs.
      dependencies: cc.find_library('m', required: false),
      install: true,
      subdir: is_bridge ? 'farsa' : 'farsa/_kernels',
    )
  endforeach
endforeach
