import assert from 'node:assert/strict'
import fs from 'node:fs'
import { createRequire } from 'node:module'
import { join } from 'node:path'
import { test } from 'node:test'
import { pathToFileURL } from 'node:url'
import { current, released } from './versions.mjs'

const ts = createRequire(join(released.root, 'package.json'))('typescript')
const manifestOf = ({ root }) => JSON.parse(fs.readFileSync(join(root, 'package.json'), 'utf8'))

/** A version's files for each entry point that was released. */
function entriesOf(version) {
  const { exports } = manifestOf(version)
  const paths = Object.keys(manifestOf(released).exports).filter(path => exports[path]?.types)
  return paths.map(path => [path, exports[path]])
}

/** The types and values that each entry point declares, with the public members of its classes and interfaces. */
function declaredNames(version) {
  const entries = entriesOf(version)
  const fileOf = ({ types }) => join(version.root, types)
  const program = ts.createProgram(
    entries.map(([, entry]) => fileOf(entry)),
    { module: ts.ModuleKind.NodeNext, types: [] },
  )
  const checker = program.getTypeChecker()
  const isPublic = ({ name, declarations: [first] = [] }) =>
    !/^(#|__@)/.test(name) && !(first && ts.getCombinedModifierFlags(first) & ts.ModifierFlags.Private)
  return entries.flatMap(([path, entry]) => {
    const module = checker.getSymbolAtLocation(program.getSourceFile(fileOf(entry)))
    return checker.getExportsOfModule(module).flatMap(symbol => {
      const type = checker.getDeclaredTypeOfSymbol(symbol)
      const members = type.isClassOrInterface() ? type.getProperties().filter(isPublic) : []
      return [`${path} ${symbol.name}`, ...members.map(({ name }) => `${path} ${symbol.name}.${name}`)]
    })
  })
}

/** What each entry point gives to `import`, which for CommonJS is what Node can find by reading the file. */
async function importedNames(version) {
  const names = []
  for (const [path, entry] of entriesOf(version)) {
    const module = await import(pathToFileURL(join(version.root, entry.default)))
    names.push(...Object.keys(module).map(name => `${path} ${name}`))
  }
  return names
}

const commandNames = version => Object.keys(manifestOf(version).bin)

for (const [what, namesOf] of Object.entries({
  export: importedNames,
  type: declaredNames,
  command: commandNames,
})) {
  test(`every released ${what} is still there`, async () => {
    const [before, now] = [await namesOf(released), await namesOf(current)]
    assert.ok(before.length > 0)
    assert.deepEqual(
      before.filter(name => !now.includes(name)),
      [],
    )
  })
}
