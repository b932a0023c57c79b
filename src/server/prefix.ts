/** How the name of every database and schema of ours begins. Nothing with another name is ever dropped. */
export const PREFIX = 'pgtest_'
