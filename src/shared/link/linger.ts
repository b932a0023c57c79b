/** Long enough to bridge two scripts. Unless PGTEST_LINGER_MS is set, the embedded server waits this long for another run. */
export const LINGER_MS = 4000

/** How long a run may go without a Supervisor, while its runner lives, before it counts as over. */
export const RUN_PAUSE_MS = 60_000

/** How long the embedded server waits for an idle runner. The limit is for a process that is no watcher, and never ends. */
export const WATCH_MS = 8 * 3_600_000

/** How long the keeper stays up after a database was kept, so that its URL works. */
export const KEPT_LINGER_MINUTES = 15
