// What an action did, as far as an exemption may rest on it. Tables are named by their family, as in oracle/traits.mjs.
import { EDITS, UPHEAVALS } from './generators/actions.mjs'

const CHANGES_ROWS =
  /^(UPDATE|DELETE|TRUNCATE|REINDEX|CLUSTER|VACUUM FULL|DROP)|ON CONFLICT|ALTER answer TYPE/
/** Triggers and rules write to it. */
const AUDIT = 'public.audit'

export const reaches = (deed, family) => deed.reachesAll || deed.reaches.includes(family)

/** These tables, and all that refer to them by any path. */
export function withReferrers(families, tables) {
  const more = tables.filter(({ id, target }) => families.includes(target?.id) && !families.includes(id))
  return more.length === 0 ? families : withReferrers([...families, ...more.map(({ id }) => id)], tables)
}

/** `reaches` has the tables that the action may write to, or measure. It is known before the action has run. */
export function deedOf({ name, table, steps }, tables) {
  const texts = steps.map(step => step.copy ?? step)
  const namesTable = texts.some(text => text.includes(table.sql.slice(0, -1)))
  const names = [...(namesTable ? [table.id] : []), ...(texts.join().match(/public\.\w+/g) ?? [])]
  const changesRows = texts.some(text => CHANGES_ROWS.test(text))
  return {
    name,
    names,
    reaches: [...(changesRows ? withReferrers(names, tables) : names), AUDIT],
    reachesAll: texts.includes('ANALYZE'),
    changesRows,
    // The others delete or update only rows that tests have added.
    changesSeeds: changesRows && (name in EDITS || name in UPHEAVALS),
    lasts: texts.at(-1) !== 'ROLLBACK',
  }
}

/** The rows that the probe adds are for the next reset to undo, like a test's. */
export const probeOf = tables => ({
  name: 'probe',
  names: [],
  reaches: tables.map(({ id }) => id),
  lasts: true,
})

/** Such a scan cannot see rolled-back rows, and takes each small table of several pages to have some. */
export function scanUnderRollback(traits) {
  const rewritten = traits.filter(({ pages, large, resized }) => pages > 1 && !large && !resized)
  return { name: 'scan', names: [], reaches: rewritten.map(({ family }) => family) }
}
