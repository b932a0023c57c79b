// The edits that init proposes. In each sample, what it must add is between « and ».
import t from 'tap'
import { codeEdits } from '../../dist/cli/init/edits/code.js'
import { tomlEdits, withYamlFalse, yamlEdits } from '../../dist/cli/init/edits/data.js'
import { withWordsInScript } from '../../dist/cli/init/edits/script.js'
import { stepsOfScript } from '../../dist/cli/init/project/scripts.js'

const before = marked => marked.replace(/«[^»]*»/g, '')
const after = marked => marked.replace(/[«»]/g, '')
const listing = (...keys) => ({ keys, value: './s.js', isList: true })

t.test('in code, the first proposal lists the file first, and changes no other character', async t => {
  for (const marked of [
    "export default defineConfig({ test: { setupFiles: [«'./s.js', »'a.ts'] } })",
    "export default { test: { setupFiles: «['./s.js', »'a.ts'«]» } } satisfies Config",
    "export default defineConfig({« test: { setupFiles: ['./s.js'] } »})",
    '\ufeffimport x from "x";\r\n// é, setupFiles: [\r\nexport default {\r\n\ttest: {«\r\n\t\tsetupFiles: ["./s.js"],»\r\n\t\t// why\r\n\t\tinclude: [/[}]/, `}`],\r\n\t},\r\n};\r\n',
    "export default defineConfig(async () => {\n  const a = () => { return 1 }\n  if (b) return { test: { setupFiles: [«'./s.js'»] } }\n  return { test: {« setupFiles: ['./s.js'] »} }\n})",
    "export default mergeConfig(base, defineConfig({ test: {« setupFiles: ['./s.js'],» globals: true } }))",
    "const test = {« setupFiles: ['./s.js'],» bail: 1 }\nconst config: Config = { test }\nmodule.exports = wrap(config)",
    "export default { test: { «setupFiles: ['./s.js', ...»setupFiles«]» } }",
    "export default { test: { setupFiles: «['./s.js', ...(»ci ? ['a'] : []«)]» } }",
  ]) {
    t.equal(codeEdits('a.ts', before(marked), listing('test', 'setupFiles'))[0], after(marked))
  }
  const json = '{\n  // a comment\n  "require": «["./s.js", »"tsx"«]»\n}'
  t.same(codeEdits('a.jsonc', before(json), listing('require')), [after(json)])
})

t.test(
  'nothing is proposed for code that is broken, or that has a branch which cannot be edited',
  async t => {
    for (const source of [
      'export default { test: {',
      'const a = b\nconst b = a\nexport default a',
      "module.exports = require('./base')",
      'export default () => { if (ci) return base; return { test: {} } }',
    ]) {
      t.same(codeEdits('a.ts', source, listing('test', 'setupFiles')), [], source)
    }
  },
)

t.test('YAML and TOML keep their layout and their comments', async t => {
  for (const marked of [
    'exit: true\r\nrequire: # why\r\n  - «./s.js\r\n  - »tsx\r\n',
    "require: «[./s.js, »'tsx'«]» # why\n",
    'require: [«./s.js, »tsx]\n',
    '---\n  «require: [./s.js]\n  »exit: true\n...\n',
    '\ufeff«require: [./s.js]\n»exit: true',
    '{«require: [./s.js], » exit: true }',
    '# nothing yet\n«require:\n  - ./s.js\n»',
  ]) {
    t.same(yamlEdits(before(marked), 'require', './s.js'), [after(marked)])
  }
  for (const marked of [
    'a: 1«\nallow:\n  "@b/c": false\n»',
    'allow:\n    «"@b/c": false\n    »d: true # why\n',
  ])
    t.equal(withYamlFalse(before(marked), 'allow', '@b/c'), after(marked))
  for (const marked of [
    '[test]\npreload = [«"./s.js", »"a"]\n',
    '[test] # why«\npreload = ["./s.js"]»\nroot = "."\n',
  ])
    t.equal(tomlEdits(before(marked), ['test', 'preload'], './s.js')[0], after(marked))
})

t.test('a flag goes into one command of one script', async t => {
  for (const marked of [
    'node a.js && A="b c" node« --import ./s.js» --test 2>&1 | tee log',
    'concurrently "node a.js" "node« --import ./s.js» --test"',
  ]) {
    const manifest = test =>
      JSON.stringify({ description: 'node --test', scripts: { test, other: 'node --test' } })
    const edited = withWordsInScript(manifest(before(marked)), 'test', ['node', '--test'], 1, [
      '--import',
      './s.js',
    ])
    t.equal(edited, manifest(after(marked)))
  }
})

t.test('a script is followed through other scripts, with its variables, folder and arguments', async t => {
  const scripts = {
    pretest: 'docker compose up -d >/dev/null',
    test: 'export A=1 && cross-env B=2 pnpm unit --bail; npm run test',
    unit: 'cd src && npx -y jest',
  }
  t.same(
    stepsOfScript(scripts, 'test').map(({ words, env, cwd }) => [words.join(' '), env, cwd]),
    [
      ['docker compose up -d', {}, '.'],
      ['jest --bail', { A: '1', B: '2' }, 'src'],
    ],
  )
})
