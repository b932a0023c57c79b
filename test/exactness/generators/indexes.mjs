const POINT = 'point(n % 5, n % 3)'
const nearest = table => `SELECT id FROM ${table} ORDER BY ${POINT} <-> point(1, 1) LIMIT 12`

/** Each kind of index, with a query that it answers. The keys have many ties, whose order shows its shape. */
export const INDEXES = {
  btree: { definition: '((n % 3))', scan: table => `SELECT id FROM ${table} ORDER BY n % 3 LIMIT 12` },
  partial: {
    definition: '(n) WHERE n % 2 = 0',
    scan: table => `SELECT id FROM ${table} WHERE n % 2 = 0 ORDER BY n LIMIT 12`,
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
