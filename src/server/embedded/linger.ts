/** How long the embedded server waits for another client: long enough to bridge two test files. */
export const LINGER_MS = 4000

/** How long it stays up after a database was kept. */
export const KEPT_LINGER_MINUTES = 15
