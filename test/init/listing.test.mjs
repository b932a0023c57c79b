import t from 'tap'
import { listIn } from '../../dist/cli/init/listing.js'
import { folderWith, ROOT } from '../support/processes.mjs'

function listed(t, file, content, others) {
  process.chdir(folderWith(t, { [file]: content, ...others }))
  const runner = /vite|jest|mocha|node/.exec(file + content)[0].replace('vite', 'vitest')
  const listing = listIn(file, runner, 's.js')
  process.chdir(ROOT)
  return listing
}

/** What init must add is between « and ». */
const EDITS = [
  ['vitest.config.ts', "export default defineConfig({ test: { setupFiles: [«'./s.js', »'a.ts'] } })"],
  ['vitest.config.ts', "export default { test: { setupFiles: «['./s.js', »'a.ts'«]» } } satisfies Config"],
  ['vitest.config.ts', "export default defineConfig({« test: { setupFiles: ['./s.js'] } »})"],
  [
    'vitest.config.ts',
    '\ufeffimport x from "x";\r\n// é, setupFiles: [\r\nexport default {\r\n\ttest: {«\r\n\t\tsetupFiles: ["./s.js"],»\r\n\t\t// why\r\n\t\tinclude: [/[}]/, `}`],\r\n\t},\r\n};\r\n',
  ],
  [
    'vitest.config.ts',
    "export default defineConfig(async ({ mode }) => {\n  const a = { test: {} }\n  return { ...a, test: { setupFiles: [«'./s.js'»] } }\n})",
  ],
  [
    'vitest.config.js',
    "export default mergeConfig(base, defineConfig({ test: {« setupFiles: ['./s.js'],» globals: true } }))",
  ],
  [
    'vitest.config.js',
    "export default { test: {« setupFiles: ['./s.js'],» projects: [{ extends: true }, { extends: true }] } }",
  ],
  [
    'vitest.config.js',
    "export default { test: { projects: [{ test: { name: 'ui' } }, { test: {« setupFiles: ['./s.js'],» name: 'server' } }] } }",
  ],
  [
    'jest.config.ts',
    "const config: Config = {«\n  setupFiles: ['<rootDir>/s.js'],»\n  // setupFiles: [],\n  bail: 1,\n}\nexport default config",
  ],
  [
    'jest.config.js',
    "const custom = { setupFiles: [«'<rootDir>/s.js', »...more] }\nmodule.exports = createJestConfig(custom)",
  ],
  ['package.json', '{ "name": "a", "jest": {« "setupFiles": ["<rootDir>/../s.js"],» "rootDir": "src" } }'],
  ['test/jest-e2e.json', '{«\n  "setupFiles": ["<rootDir>/../s.js"],»\n  "rootDir": "."\n}'],
  ['.mocharc.jsonc', '{\n  // a comment\n  "require": «["./s.js", »"tsx"«]»\n}'],
  ['.mocharc.yml', 'exit: true\r\nrequire: # why\r\n  - «./s.js\r\n  - »tsx\r\n'],
  ['.mocharc.yml', "require: «[./s.js, »'tsx'«]» # why\n"],
  ['.mocharc.yml', 'require: [«./s.js, »tsx]\n'],
  ['.mocharc.yml', 'exit: true«\nrequire: ./s.js\n»'],
  ['.mocharc.yml', 'exit: true\n«require: ./s.js\n»'],
  [
    'package.json',
    '{ "scripts": { "start": "node a.js", "test": "node a.js && node --import tsx« --import ./s.js» --no-warnings --test" } }',
  ],
]

t.test('the set-up file is listed first, and no other character changes', async t => {
  for (const [file, marked] of EDITS) {
    const { text } = listed(t, file, marked.replace(/«[^»]*»/g, ''), { 'src/a.js': '' })
    t.equal(text, marked.replace(/[«»]/g, ''), JSON.stringify(marked))
  }
})

t.test('a configuration that cannot be changed safely is left, and the line to add is given', async t => {
  for (const [file, content] of [
    ['vitest.config.js', 'export default { test: { setupFiles } }'],
    ['vitest.config.js', "export default { test: { setupFiles: ci ? ['a'] : [] } }"],
    ['vitest.config.js', "export default { test: { setupFiles: ['a'].concat(b) } }"],
    ['vitest.config.js', 'export default { test: { ...shared, globals: true } }'],
    ['vitest.config.js', 'export default { test: { setupFiles: [] }, ...shared }'],
    ['vitest.config.js', "export default { test: { projects: ['packages/*'] } }"],
    ['vitest.config.js', 'export default { root: folder(), test: {} }'],
    ['vitest.config.js', 'export default { test: {'],
    ['vitest.config.js', 'const a = b\nconst b = a\nexport default a'],
    ['vitest.config.js', Buffer.from('\ufeffexport default { test: {} }', 'utf16le')],
    ['vitest.config.js', Buffer.from('// é\nexport default { test: {} }', 'latin1')],
    ['vite.config.ts', "import { defineConfig } from 'vite'\nexport default defineConfig({})"],
    ['jest.config.js', "const a = {}\na.setupFiles = ['b']\nmodule.exports = a"],
    ['jest.config.js', "module.exports = { projects: [{ displayName: 'api' }] }"],
    ['jest.config.js', "module.exports = require('./base')"],
    ['.mocharc.yml', 'require: *shared\n'],
  ]) {
    const { text, instruction } = listed(t, file, content)
    t.equal(text, undefined, String(content))
    t.match(instruction, /(setupFiles|require): \['.*\/s\.js'\]/)
  }
})
