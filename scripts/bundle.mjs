// Loading a hundred small modules takes as long as loading pg. So after tsc has compiled each one, this joins those
// that an entry always needs into one file. It does so for the main entry, which every test file imports, for the
// guard's preload, which every process that a test starts has to load, for the keeper, which a run waits for, and for
// the command.
import { dirname, join, relative, sep } from 'node:path'
import { build } from 'esbuild'

/**
 * The other entry points use these too, and there must be only one of each. A second copy of time.js, loaded on
 * demand, would take a test's fake timers for the real ones.
 */
const SINGLETONS = ['errors.js', 'test-process/supervisor/load-pg.js', 'shared/support/time.js']

/**
 * `apart` are left as tsc's files, and so is whatever is loaded on demand. With `isWhole` that is included, and still
 * runs only when it is asked for.
 */
function bundle(entry, apart, { isWhole = false } = {}) {
  const separate = {
    name: 'separate',
    setup({ onResolve }) {
      onResolve({ filter: /^\.\.?\// }, ({ kind, path, resolveDir }) => {
        if (kind === 'entry-point') return undefined
        const from = folder => relative(folder, join(resolveDir, path)).replaceAll(sep, '/')
        if ((isWhole || kind === 'import-statement') && !apart.includes(from('src'))) return undefined
        return { path: `./${from(join('src', dirname(entry)))}`, external: true }
      })
    },
  }
  return build({
    entryPoints: [`src/${entry}.ts`],
    outfile: `dist/${entry}.js`,
    bundle: true,
    packages: 'external',
    platform: 'node',
    target: 'node20',
    plugins: [separate],
  })
}

await bundle('index', SINGLETONS)
// installation.js, descendants.js and spell.js find other files from their own paths, so they stay out of a bundle.
await bundle('test-process/guard/preload', ['installation.js'])
await bundle('keeper/main', ['installation.js'], { isWhole: true })
await bundle('cli/main', [
  ...SINGLETONS,
  'installation.js',
  'test-process/guard/descendants.js',
  'test-process/migrators/advice/spell.js',
])
