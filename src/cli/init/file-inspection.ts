import { parseDatabaseUrl } from '../../shared/config/redirect/database-url.js'
import type { Note } from './notes.js'
import { OF_TESTS, textOf } from './project/project.js'
import {
  descendants,
  isJson,
  isProperty,
  type Node,
  nameOf,
  nodesIn,
  type ObjectExpression,
  placeOfNode,
  propertyOf,
  stringOf,
  variableOf,
} from './project/syntax.js'
import { filesOf } from './runners/ask.js'
import type { Survey } from './survey.js'
import { isOurs } from './variables.js'

const ADDRESS_KEYS = Object.entries({
  PGHOST: /^host$/,
  PGPORT: /^port$/,
  PGUSER: /^user(name)?$/,
  PGPASSWORD: /^password$/,
  PGDATABASE: /^(database|dbName)$/,
})

/** Reads one file for what would undo the set-up: a fixed address, or a test helper that makes or empties a database. */
export class FileInspection {
  readonly #survey: Survey
  readonly #file: string
  readonly #nodes: readonly Node[]

  constructor(survey: Survey, file: string) {
    this.#survey = survey
    this.#file = file
    const nodes = nodesIn(file)
    // Settings for other environments are not what the tests connect with.
    const unused = nodes
      .filter(node => node.type === 'ObjectExpression' && propertyOf(node, /^test(ing)?$/))
      .flatMap(node =>
        (node as ObjectExpression).properties.filter(one => isProperty(one, /^(dev|prod|stag|local)/)),
      )
      .concat(nodes.filter(node => isProperty(node, /^(production|staging)$/)))
    const skipped = new Set(unused.flatMap(node => descendants(node)))
    this.#nodes = nodes.filter(node => !skipped.has(node))
  }

  addresses(): Note[] {
    return this.#notes(node => this.#address(node) ?? this.#override(node))
  }

  /** The same statements in the application itself are its own business. */
  helpers(): Note[] {
    const isOfTests =
      OF_TESTS.test(this.#file) ||
      this.#survey.chosen.some(({ answer }) => answer && filesOf(answer).includes(this.#file))
    return isOfTests ? this.#notes(node => this.#assignment(node) ?? this.#helper(node)) : []
  }

  #notes(find: (node: Node) => Note | undefined): Note[] {
    return this.#nodes.flatMap(node => {
      const found = find(node)
      return found ? { place: placeOfNode(this.#file, node), ...found } : []
    })
  }

  #address(node: Node): Note | undefined {
    if (node.type === 'ObjectExpression') return this.#addressInParts(node)
    const [first] = node.type === 'NewExpression' && nameOf(node.callee) === 'Sequelize' ? node.arguments : []
    if (first?.type === 'StringLiteral' && !first.value.includes(':'))
      return {
        text: 'The database and the login are written here. Give process.env.PGDATABASE, PGUSER and PGPASSWORD instead.',
      }
    const given = isProperty(node, /^(connection(String)?|(database|db)_?ur[li]|url)$/i) ? node.value : first
    // A test of code that parses URLs has many that nothing connects to.
    const isData = /[.-](test|spec)\./.test(this.#file) && nameOf(node) !== 'connectionString'
    if (given?.type !== 'StringLiteral' || !parseDatabaseUrl(given.value) || isData) return undefined
    return { text: 'A URL is written here, and a connection to it is refused. Use process.env.DATABASE_URL.' }
  }

  #addressInParts(object: ObjectExpression): Note | undefined {
    const settingOf = (key: RegExp): Node | undefined => propertyOf(object, key)?.value
    const system = stringOf(settingOf(/^(dialect|type|client)$/))
    if (
      !settingOf(/^(database|dbName)$/) ||
      !settingOf(/^(host|user|username)$/) ||
      /mysql|maria|sqlite|mssql|mongo/.test(system ?? '')
    )
      return undefined

    const fixed = ADDRESS_KEYS.filter(([, key]) => this.#isWrittenOut(settingOf(key)))
    // Unlike pg itself, Sequelize and MikroORM take a missing port for 5432.
    const hasSpread = object.properties.some(({ type }) => type === 'SpreadElement')
    const lacksPort =
      !settingOf(/^(port|url|clientUrl)$/) && !hasSpread && Boolean(settingOf(/^(dialect|dbName)$/))
    // A test may compare such an object with what its code has parsed.
    if (
      (fixed.length === 0 && !lacksPort) ||
      (/[.-](test|spec)\./.test(this.#file) &&
        /expect\(|assert/.test(textOf(this.#file)) &&
        !this.#survey.graph.importsDriver(this.#file))
    )
      return undefined
    if (isJson(this.#file))
      return {
        text: `An address is written here, and a connection to it is refused. Make the tests' settings read DATABASE_URL${system ? ', as with "use_env_variable": "DATABASE_URL"' : ''}.`,
      }
    const reading = (name: string): string =>
      name === 'PGPORT' ? 'Number(process.env.PGPORT)' : `process.env.${name}`
    const lines = [
      ...fixed.map(([name, key]) => `${nameOf(propertyOf(object, key))}: ${reading(name)}`),
      ...(lacksPort ? [`port: ${reading('PGPORT')}`] : []),
    ]
    const problem = fixed.length > 0 ? 'These settings have a fixed address' : 'These settings have no port'
    const keep = OF_TESTS.test(this.#file) ? '' : ', with the present value as the default'
    return {
      text: `${problem}, so they do not reach the test database. Use the variables${fixed.length > 0 ? keep : ''}:\n    ${lines.join(', ')}`,
    }
  }

  /** Whether a value is a literal, or a constant of this file that holds one. */
  #isWrittenOut(value: Node | undefined): boolean {
    const declaration =
      value?.type === 'Identifier' &&
      this.#nodes.find(node => node.type === 'VariableDeclarator' && nameOf(node.id) === value.name)
    const literal = declaration && declaration.type === 'VariableDeclarator' ? declaration.init : value
    return literal?.type === 'NumericLiteral' || (literal?.type === 'StringLiteral' && literal.value !== '')
  }

  #override(node: Node): Note | undefined {
    const overrides = isProperty(node, 'override') && node.value.type === 'BooleanLiteral' && node.value.value
    if (!overrides || !textOf(this.#file).includes('dotenv')) return undefined
    return {
      text: "This lets a .env file put your own database back in the set-up's variables. Remove override: true.",
    }
  }

  #assignment(node: Node): Note | undefined {
    const isAssignment = node.type === 'AssignmentExpression' && node.operator === '='
    const isStub = node.type === 'CallExpression' && nameOf(node.callee) === 'stubEnv'
    const name = isAssignment ? variableOf(node.left) : isStub ? stringOf(node.arguments[0]) : undefined
    if (!name || !isOurs(name, this.#survey.variables)) return undefined
    if (
      this.#nodes.filter(other => variableOf(other) === name).length > 1 &&
      !(isAssignment && node.right.type === 'StringLiteral')
    )
      return {
        isOptional: true,
        text: `This assigns ${name}, after reading it. That is harmless if it keeps the set-up's value, and otherwise every test fails: then remove it.`,
      }
    return { text: `This assigns ${name}, in place of the set-up's value. Remove it.` }
  }

  #helper(node: Node): Note | undefined {
    const text = stringOf(node) ?? ''
    const called =
      node.type === 'CallExpression' || node.type === 'NewExpression' ? (nameOf(node.callee) ?? '') : ''
    const isContainer =
      called === 'PostgreSqlContainer' ||
      (called === 'GenericContainer' && /postg|pgvector/.test(textOf(this.#file)))
    if (isContainer)
      return {
        text: 'This starts PostgreSQL in a container, and a connection to it is refused. Remove it, and use process.env.DATABASE_URL.',
      }
    if (/^\s*(create|drop) database\b/i.test(text)) {
      // The leased database exists, so code that creates a missing one finds nothing to do.
      const isConditional =
        /\bpg_database\b/.test(textOf(this.#file)) && !/drop database/i.test(textOf(this.#file))
      return isConditional
        ? {
            isOptional: true,
            text: 'This creates the database if it is missing, which the leased one never is. It can go.',
          }
        : {
            text: 'This creates or drops a database, and a connection to that one is refused. Remove it, with the connection that it uses, and let the tests use the database that the variables name.',
          }
    }
    if (/^\s*(drop schema (if exists )?"?public|drop owned)\b/i.test(text))
      return {
        text: 'This drops the migrated schema, so each test costs a new database. Remove it, with the code that builds the schema again.',
      }
    if (
      /^\s*truncate\s+(table\b|only\b|"|\$_|\w+\s*(,|;|$|cascade|restart))/i.test(text) ||
      called === 'truncate'
    )
      return {
        isOptional: true,
        text: 'This empties tables. The reset after each test does that, and brings back the rows of the migrations, so it can go.',
      }
    const isHelper = !/[.-](test|spec)\./.test(this.#file) || /\bafterEach\(/.test(textOf(this.#file))
    if (
      isHelper &&
      (/^(rollback;?|pg-transactional-tests.*)$/i.test(text) ||
        /^rollback(Global)?(Transaction)?$/.test(called)) &&
      !/migrate\.rollback/.test(textOf(this.#file))
    )
      return {
        isOptional: true,
        text: 'This rolls back a transaction around each test. It can go, and the tests then really commit.',
      }
    return undefined
  }
}
