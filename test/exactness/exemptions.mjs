// Everything that the property test lets pass. Each entry has `applies`, which is given the Situation last, and
// `most`, how many in 1,000 cycles may need it. On PostgreSQL 14 every reset scans, so some have a `mostOn14`.
// A new one needs its cause in docs/internals/how-resets-work.md first.
import { reaches, withReferrers } from './deeds.mjs'
import { ON_THE_DATABASE, UPHEAVALS } from './generators/actions.mjs'
import { SCANNED_ROWS } from './generators/indexes.mjs'

/** How many in 1,000 cycles may clone, for all reasons together. A reset that always cloned would be exact too. */
export const mostClones = version => (version >= 18 ? 200 : 240)

/** More new rows than this can fill a page. */
const FEW_ROWS = 30

const ON_THE_SCHEMA = Object.keys(UPHEAVALS).filter(
  name => ![...ON_THE_DATABASE, 'vacuum full', 'refresh'].includes(name),
)
const ON_THE_FOUNDATION = [
  'drop a table',
  'share a large object',
  'replace a function',
  'add a label',
  'alter a sequence',
  'restart a sequence',
  'default grant',
  'edit a large object',
]
const MEASURES = /vacuum|freeze|analyze|index|cluster|truncate|refresh|fill a view|rewrite/
/** Actions that leave no dead rows, and nothing that would break the probe. */
const TIDY = /^(insert by id|insert bare|.*val|look up|lock rows|large object|new (table|objects?|trigger))$/

const hasSeveralPages = ({ pages }) => pages > 1
/** Rows that changed size no longer fill their pages as they did. */
const isResized = table => table.resized && hasSeveralPages(table)
const hasFreeSlots = ({ vacuumed, hasGaps }) => vacuumed && hasGaps
const cannotBeRefilled = table => table.large || table.breaksConstraint || hasFreeSlots(table)
const hasIndex = ({ indexes }, methods) => indexes.some(({ method }) => methods.includes(method))
const startsWithDeadRows = ({ seed }) => ['churned', 'vacuumed', 'emptied'].includes(seed)
/** In a checkpoint, where the rows lie depends on what earlier resets did to the table, which the twin cannot tell. */
const isUnevenlyHeld = (table, now) => now.isHeld(table) && (table.hasGaps || hasSeveralPages(table))
const wasOverlooked = (family, now) => now.beforeScans.some(deed => reaches(deed, family))

/** For a reason that names a table. */
const ofTable = test => (detail, now) =>
  now.restores && now.traits.some(table => table.name === detail && test(table, now))

/** New clones. `reason` is the product's, and `applies` is given its detail. */
export const CLONES = {
  'a client leaked': {
    reason: 'the test left a connection open',
    most: 35,
    applies: (_, now) => now.cycle.via === 'leaked client',
  },
  'the database itself was altered': {
    reason: "the database's settings or grants changed",
    most: 15,
    applies: (_, now) => now.undid(ON_THE_DATABASE),
  },
  'an object of the template or a checkpoint was altered': {
    reason: 'the schema changed',
    most: 50,
    applies: (_, now) => now.restores && now.undid(ON_THE_SCHEMA),
  },
  "VACUUM FULL stored a late column's default": {
    reason: 'the schema changed',
    most: 2,
    applies: (_, now) =>
      now.undone.some(({ name, names }) => name === 'vacuum full' && now.someOf(names, one => one.resized)),
  },
  'an open client kept a temporary table': {
    reason: 'the schema changed',
    most: 5,
    applies: (_, now) => now.restores && now.cycle.via === 'open client' && now.undid(['temporary table']),
  },
  'a materialized view was refreshed': {
    reason: 'a materialized view was refreshed',
    most: 3,
    applies: (detail, now) =>
      detail === 'public.summary' &&
      now.undone.some(({ name, succeeded }) => name === 'refresh' && succeeded),
  },
  'a large table was edited': {
    reason: 'seed rows of a large table were edited',
    most: 30,
    applies: ofTable((table, now) => table.large && now.wasEdited(table)),
  },
  'rows that break a constraint were edited': {
    reason: 'seed rows break a NOT VALID constraint',
    most: 25,
    applies: ofTable((table, now) => table.breaksConstraint && now.wasEdited(table)),
  },
  'rows among free slots were edited': {
    reason: 'seed rows did not go back as they were',
    most: 45,
    applies: ofTable((table, now) => hasFreeSlots(table) && now.wasEdited(table)),
  },
  'pages of resized rows were written to': {
    reason: 'seed rows did not go back as they were',
    most: 35,
    applies: ofTable((table, now) => isResized(table) && now.wasWritten(table)),
  },
  "a checkpoint's uneven rows were written to": {
    reason: 'seed rows did not go back as they were',
    most: 5,
    applies: ofTable((table, now) => isUnevenlyHeld(table, now) && now.wasWritten(table)),
  },
  'an index grew over rows that cannot be written again': {
    reason: 'an index of a seeded table changed shape',
    most: 10,
    applies: ofTable((table, now) => {
      const others = withReferrers([table.family], now.tables).filter(family => family !== table.family)
      const refersToItself = now.tables.some(one => one.id === table.family && one.target === one)
      const referrers = [...others, ...(refersToItself ? [table.family] : []), 'public.made']
      const isReferredTo =
        !now.world.editsCatalogs && now.someOf(referrers, one => one !== table && one.rows > 0)
      const isFixed = cannotBeRefilled(table) || table.unvalidated || isResized(table) || isReferredTo
      return (
        table.rows > 0 &&
        hasIndex(table, ['gist', 'spgist', 'hash']) &&
        now.wasWritten(table) &&
        (isFixed || isUnevenlyHeld(table, now))
      )
    }),
  },
  'thousands of rows would each be looked for in several tables': {
    reason: 'too much was written',
    most: 2,
    applies: (detail, now) =>
      !now.world.editsCatalogs &&
      detail.endsWith('checks of foreign keys') &&
      now.undone.some(
        ({ name, names, lasts }) =>
          name === 'insert thousands' && lasts && now.tables.some(({ target }) => names.includes(target?.id)),
      ),
  },
  'statistics were gathered, and cannot be deleted': {
    reason: 'ANALYZE gathered statistics',
    most: 20,
    applies: (_, now) =>
      now.restores &&
      now.undone.some(
        deed =>
          deed.name.startsWith('analyze') &&
          (!now.world.editsCatalogs ||
            now.traits.some(
              ({ analyzed, family }) => analyzed && (deed.reachesAll || deed.names.includes(family)),
            )),
      ),
  },
  'estimates cannot be set, before PostgreSQL 18': {
    reason: "this user cannot set back the planner's estimates",
    most: 70,
    applies: ofTable((table, now) => {
      const needsNewFile = now.someOf(
        [table.family],
        one => cannotBeRefilled(one) || one.measured || isUnevenlyHeld(one, now),
        { referring: true },
      )
      const wasAnalyzed = now.undone.some(
        deed => deed.name.startsWith('analyze') && reaches(deed, table.family),
      )
      // A scan takes any page of a table that should have no rows for a test's.
      const seemsWritten = now.wasWritten(table) || (table.rows === 0 && table.pages > 0)
      return !now.world.setsEstimates && seemsWritten && (needsNewFile || wasAnalyzed)
    }),
  },
  'the state below a copy went with an earlier clone': {
    reason: 'a checkpoint that needed a copy was released',
    most: 10,
    applies: (_, now) => now.leftClonedCheckpoint,
  },
  'an excepted table was in the way': {
    reason: 'an excepted table was in the way',
    most: 5,
    applies: (_, now) => now.cycle.isInConflict,
  },
  "drop cannot undo an edit to the template's objects": {
    reason: "the template's own objects changed",
    most: 10,
    applies: (_, now) => {
      if (now.kind !== 'drop') return false
      const migrated = now.sinceClone.some(({ name }) => name === 'migrate')
      // An extension's tables are the template's own objects too.
      const isEdited = ({ id, kind }) =>
        kind === 'extension' && (migrated || now.sinceClone.some(deed => reaches(deed, id)))
      // Running the migration again rewrites the template's event trigger, if only with the same words.
      const hasEventTrigger = now.world.superuser && now.extras.some(name => name.endsWith('event trigger'))
      const isRewritten = hasEventTrigger && now.undone.some(({ name }) => name === 'migrate')
      return now.undid(ON_THE_FOUNDATION) || now.tables.some(isEdited) || isRewritten
    },
  },
}

const sorted = items => String([...items].sort())
const isPermutation = ({ found, wanted }, separator) =>
  sorted(found.split(separator)) === sorted(wanted.split(separator))
const isSameAfter = ({ found, wanted }, simplify) => simplify(found) === simplify(wanted)
/** The table, or the table of the index, that a line of `observe` is about. */
const tableIn = ({ key }, kind, traits) =>
  traits.find(table => [table, ...table.indexes].some(({ sql }) => key === `${kind} ${sql}`))
const isOfIndex = (difference, now) => {
  const table = tableIn(difference, 'estimate', now.traits)
  return Boolean(table) && difference.key !== `estimate ${table.sql}`
}

/**
 * Whether an index's estimate is one that a reset's own TRUNCATE, REINDEX or VACUUM gives it. It then counts no rows,
 * or those of the state that the reset returned to, and never the rows or pages that a test added.
 */
function isIndexAsReset(difference, now) {
  const table = tableIn(difference, 'estimate', now.traits)
  const index = table.indexes.find(({ sql }) => difference.key === `estimate ${sql}`)
  const [pages, rows, visible] = difference.found.match(/-?[\d.]+/g).map(Number)
  // A BRIN index counts ranges of pages, and has one even when it is empty.
  const counts = [-1, 0, index.method === 'brin' ? 1 : table.rows]
  // An emptied B-tree keeps two pages.
  const mostPages = Math.max(index.pages, 2)
  return (
    (counts.includes(rows) || (index.isPartial && rows < table.rows)) && pages <= mostPages && visible === 0
  )
}

const wasMeasuredAndHeld = (table, now) =>
  Boolean(table) && now.held.some(deed => MEASURES.test(deed.name) && reaches(deed, table.family))

/**
 * For rows that a checkpoint added to a table, given the same table at some level below. Which gaps they fall into
 * depends on earlier resets, but must then stay as the first lease at that checkpoint found it.
 */
const tookOtherGaps = hadGaps => (difference, now) => {
  const table = tableIn(difference, 'rows', now.traits)
  return (
    Boolean(table) &&
    now.traitsBelow.some((all, level) =>
      all.some(one => one.sql === table.sql && hadGaps(table, one, level)),
    ) &&
    isPermutation(difference, ' ') &&
    now.firstFound(difference.key, difference.found) === difference.found
  )
}

/** The generated tables that a line of the probe is about, if it is of one of these kinds. */
const probed = ({ key }, kinds, now) =>
  kinds.includes(key.split(' ')[0]) ? now.tables.filter(({ sql }) => `${key} `.includes(` ${sql} `)) : []
const spansPages = ({ id }, now) => now.someOf([id], hasSeveralPages)
const movesOnlyNewRows = difference =>
  isPermutation(difference, /[,{}]/) && isSameAfter(difference, order => order.replace(/,900\d\b/g, ''))

/** Whether a seed row follows a new one, other than where the next partition or a child's rows (from 401) begin. */
const hasOverflowed = ({ kind }, order) =>
  (order.match(/,900\d,[12]?\d?\d\b/g) ?? []).length > (kind === 'partitioned' ? 1 : 0)

/** Whether two scans give the same rows for each key. The limit may cut the last key's rows anywhere. */
const differsInTies = difference =>
  difference.key.startsWith('scan ') &&
  isSameAfter(difference, scan => {
    const rows = scan.split(' | ').map(row => row.split(':'))
    const isCut = key =>
      difference.key.includes('LIMIT') && rows.length === SCANNED_ROWS && key === rows.at(-1)[1]
    return `${rows.map(([, key]) => key)} ${sorted(rows.filter(([, key]) => !isCut(key)).map(String))}`
  })
const differsInOrder = difference =>
  differsInTies(difference) || (difference.key.startsWith('result ') && isPermutation(difference, ' | '))
const isSpatial = ({ index }) => /gist/.test(index?.kind)

/** Lines that differ from the twin's. `applies` is given `{ key, found, wanted }`. See "Where a reset differs". */
export const DIFFERENCES = {
  'the estimates of an index, before PostgreSQL 18': {
    most: 450,
    applies: (difference, now) =>
      !now.world.setsEstimates && isOfIndex(difference, now) && isIndexAsReset(difference, now),
  },
  // The twin vouches for the count of rows. The rest is compared with what the checkpoint itself had.
  'what a test measured before a checkpoint': {
    most: 20,
    applies: (difference, now) => {
      if (difference.isOwn) return false
      const late = now.traits.find(({ name }) => difference.key.startsWith(`statistics ${name}.late.`))
      if (late) return wasMeasuredAndHeld(late, now)
      return (
        wasMeasuredAndHeld(tableIn(difference, 'estimate', now.traits), now) &&
        (isOfIndex(difference, now) ||
          isSameAfter(difference, line => line.replace(/^\(-?\d+,(.*),\d+,/, '$1')))
      )
    },
  },
  'the gaps that pages of new rows took before a checkpoint': {
    most: 10,
    applies: tookOtherGaps((table, below) => below.rows > 0 && table.rows > below.rows + FEW_ROWS),
  },
  "the slots that new rows took before a checkpoint, once VACUUM had freed those of an earlier one's dead rows":
    {
      most: 5,
      applies: tookOtherGaps((table, below, level) => level > 0 && below.hasGaps && table.vacuumed),
    },
  'the gaps that new rows take once the last page is full': {
    most: 10,
    applies: (difference, now) =>
      probed(difference, ['order'], now).some(
        one => spansPages(one, now) && hasOverflowed(one, difference.wanted),
      ) && movesOnlyNewRows(difference),
  },
  'a dead row that a scan overlooked took a free slot, or filled the last page': {
    most: 10,
    mostOn14: 50,
    applies: (difference, now) =>
      probed(difference, ['order'], now).some(table =>
        table.seed === 'vacuumed'
          ? wasOverlooked(table.id, now)
          : spansPages(table, now) && now.beforeScans.some(({ names }) => names.includes(table.id)),
      ) && movesOnlyNewRows(difference),
  },
  'a dead row that a scan overlooked moved the end of the last page': {
    most: 5,
    applies: (difference, now) =>
      probed(difference, ['order'], now).some(
        table => spansPages(table, now) && wasOverlooked(table.id, now),
      ) &&
      isPermutation(difference, /[,{}]/) &&
      isSameAfter(difference, order => order.replace(/\b900\d\b/g, 'new')),
  },
  'results follow the order of new rows, where that was excused': {
    most: 10,
    applies: (difference, now) =>
      probed(difference, ['result', 'scan'], now).some(({ id }) => now.reordered.has(id)) &&
      differsInOrder(difference),
  },
  'new rows began another page, which the planner counts': {
    most: 10,
    applies: (difference, now) =>
      probed(difference, ['plan', 'result'], now).some(
        table => spansPages(table, now) && (now.reordered.has(table.id) || wasOverlooked(table.id, now)),
      ) &&
      (difference.key.startsWith('plan ') || differsInOrder(difference)),
  },
  'the pages of a packed table, where the planner counts them': {
    most: 20,
    applies: (difference, now) => {
      const isCounted = table =>
        isResized(table) &&
        (table.measured || now.traits.some(one => one !== table && one.family === table.name))
      const table = tableIn(difference, 'estimate', now.traits)
      if (table)
        return (
          isCounted(table) &&
          !isOfIndex(difference, now) &&
          isSameAfter(difference, line => line.replace(/^\(\d+/, ''))
        )
      return (
        probed(difference, ['plan', 'result'], now).some(({ id }) => now.someOf([id], isCounted)) &&
        (difference.key.startsWith('plan ') || differsInOrder(difference))
      )
    },
  },
  'costs, since an emptied B-tree keeps a page': {
    most: 10,
    applies: (difference, now) =>
      probed(difference, ['plan'], now).some(({ id }) =>
        now.someOf([id], one => one.stored && one.rows === 0),
      ) && isSameAfter(difference, plan => plan.replace(/cost=\S+ /g, '')),
  },
  "ties in an index over a migration's dead rows": {
    most: 110,
    applies: (difference, now) =>
      probed(difference, ['scan'], now).some(startsWithDeadRows) && differsInTies(difference),
  },
  'ties in a GiST or SP-GiST index that was analyzed, or has an overlooked row': {
    most: 20,
    applies: (difference, now) =>
      probed(difference, ['scan'], now).some(
        table =>
          isSpatial(table) &&
          table.rows > 0 &&
          (now.someOf([table.id], ({ analyzed }) => analyzed) || wasOverlooked(table.id, now)),
      ) && differsInTies(difference),
  },
  'ties in a GiST or SP-GiST index of several pages, which chance shapes': {
    most: 10,
    applies: (difference, now) =>
      probed(difference, ['scan'], now).some(table => isSpatial(table) && table.rows > 100) &&
      differsInTies(difference),
  },
}

/** Tables that a probe leaves out. `applies` is given a generated table. */
export const UNPROBED = {
  'a large table, among whose seeds new rows may land': {
    most: 150,
    applies: ({ id }, now) => now.someOf([id], ({ large }) => large),
  },
  'a table in which a checkpoint holds dead rows or another definition': {
    most: 70,
    applies: ({ id }, now) => now.held.some(deed => !TIDY.test(deed.name) && reaches(deed, id)),
  },
  'any table at a checkpoint under truncate or drop, where the twin must stay as it is': {
    most: 20,
    applies: (_, now) => now.held.length > 0 && /truncate|drop/.test(now.kind),
  },
}

/** Deeds after which no checkpoint is taken, because the twin would not come to the same state. */
export const UNHELD = {
  'what is not in the database': {
    most: 5,
    applies: ({ name }) => [...ON_THE_DATABASE, 'temporary table'].includes(name),
  },
  'a write to a large table, or among resized or dead rows': {
    most: 25,
    applies: (deed, now) =>
      now.kind === 'restore' &&
      now.tables.some(
        table =>
          deed.reaches.includes(table.id) &&
          (table.seed === 'large' || startsWithDeadRows(table) || now.someOf([table.id], isResized)),
      ),
  },
  'a write or a vacuum that meets a row which a scan overlooked': {
    most: 5,
    mostOn14: 20,
    applies: (deed, now) =>
      now.kind === 'restore' &&
      now.tables.some(
        table =>
          deed.reaches.includes(table.id) &&
          wasOverlooked(table.id, now) &&
          (spansPages(table, now) || /vacuum|freeze/.test(deed.name)),
      ),
  },
}
