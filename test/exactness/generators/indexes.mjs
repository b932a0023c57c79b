const POINT = 'point(n % 5, n % 3)'

export const SCANNED_ROWS = 12

/** The key comes second, so that ties can be told from a wrong order. */
const ordered =
  (key, where = '') =>
  table =>
    `SELECT id, ${key} AS key FROM ${table} ${where}ORDER BY 2 LIMIT ${SCANNED_ROWS}`
const nearest = ordered(`${POINT} <-> point(1, 1)`)

/** Each kind of index, with a query that it answers. The keys have many ties, whose order shows its shape. */
export const INDEXES = {
  btree: { definition: '((n % 3))', scan: ordered('n % 3') },
  partial: {
    definition: '(n) WHERE n % 2 = 0',
    scan: ordered('n', 'WHERE n % 2 = 0 '),
  },
  hash: { definition: 'USING hash ((n % 3))', scan: table => `SELECT id FROM ${table} WHERE n % 3 = 0` },
  gist: { definition: `USING gist (${POINT})`, scan: nearest },
  spgist: { definition: `USING spgist (${POINT})`, scan: nearest },
  gin: {
    definition: 'USING gin ((ARRAY[n % 3]))',
    scan: table => `SELECT id FROM ${table} WHERE ARRAY[n % 3] @> '{0}'`,
  },
  brin: { definition: 'USING brin (n)', scan: table => `SELECT id FROM ${table} WHERE n < 4` },
}

/** The statement that makes a table's index, if it has one that is made at this moment: before or after the seeds. */
export function indexStatements({ sql, index }, moment) {
  return index?.moment === moment ? [`CREATE INDEX ON ${sql} ${INDEXES[index.kind].definition}`] : []
}
