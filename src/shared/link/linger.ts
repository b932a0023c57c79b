/** How long the embedded server and its pools wait for another client: long enough to bridge two scripts. */
export const LINGER_MS = 4000

/** How long a run may go without a Supervisor, while its runner lives, before it counts as over. */
export const RUN_PAUSE_MS = 60_000

/** How long the keeper stays up after a database was kept, so that its URL works. */
export const KEPT_LINGER_MINUTES = 15
