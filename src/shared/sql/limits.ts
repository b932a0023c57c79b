/** A template is cloned many times over, so a file this big is a mistake, such as a production dump. */
export const MAX_FILE_BYTES = 4 * 1024 ** 3

/** A statement, and a line of `COPY` data, is held in memory whole. */
export const MAX_STATEMENT_CHARS = 64_000_000
