// Every test file imports the package, and loading a hundred small modules takes as long as loading pg. So after
// tsc has compiled each one, this joins those that the main entry always needs into dist/index.js.
import { join, relative, sep } from 'node:path'
import { build } from 'esbuild'

/**
 * The other entry points use these too, and there must be only one of each. A second copy of time.js, loaded on
 * demand, would take a test's fake timers for the real ones.
 */
const SINGLETONS = ['errors.js', 'client/load-pg.js', 'support/time.js']

/** Left as tsc's files: those, and what is loaded on demand. */
const separate = {
  name: 'separate',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\.?\// }, ({ kind, path, resolveDir }) => {
      if (kind === 'entry-point') return undefined
      const file = relative('src', join(resolveDir, path)).replaceAll(sep, '/')
      if (kind === 'import-statement' && !SINGLETONS.includes(file)) return undefined
      return { path: `./${file}`, external: true }
    })
  },
}

await build({
  entryPoints: ['src/index.ts'],
  outfile: 'dist/index.js',
  bundle: true,
  packages: 'external',
  platform: 'node',
  target: 'node20',
  plugins: [separate],
})
