type WithPg = typeof import('./pg/index.js')

let loaded: WithPg | undefined

/** The parts of the client that need `pg`. Loading it takes longer than ten tests, so that waits for first use. */
export function loadPg(): WithPg {
  return (loaded ??= require('./pg/index.js') as WithPg)
}
