// Every test file imports the package, and loading a hundred small modules takes as long as loading pg. So after
// tsc has compiled each one, this joins those that the main entry always needs into dist/index.js.
import { join, relative, sep } from 'node:path'
import { build } from 'esbuild'

/** Left as tsc's files: what is loaded on demand, and the error class, of which there must be only one. */
const separate = {
  name: 'separate',
  setup({ onResolve }) {
    onResolve({ filter: /^\.\.?\// }, ({ kind, path, resolveDir }) => {
      if (kind === 'entry-point') return undefined
      const file = relative('src', join(resolveDir, path)).replaceAll(sep, '/')
      if (kind === 'import-statement' && file !== 'errors.js') return undefined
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
